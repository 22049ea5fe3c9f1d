"""The command line. It reads flags and prints: the work and its verdicts are in `studies`."""
