"""Cases. A file or a `Case` becomes a document (nested dicts), and a checked document becomes a `Plan`."""
