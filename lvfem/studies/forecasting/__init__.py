"""Forecasts from an ensemble of fitted parameters, of the case itself or of a changed one."""
