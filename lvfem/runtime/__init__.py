"""The process: MPI, launchers, signals, child processes and compilation."""
