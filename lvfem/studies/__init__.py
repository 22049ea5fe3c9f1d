"""Questions that take several runs: convergence, stability, sweeps."""
