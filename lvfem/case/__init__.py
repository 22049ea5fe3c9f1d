"""Cases. A file or a `Case` becomes a `Document`, and a checked document becomes a `Plan`."""
