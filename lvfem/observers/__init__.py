"""What watches a run: time series, measurements, diagnostics and stopping rules."""
