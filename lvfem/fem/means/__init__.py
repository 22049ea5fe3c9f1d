"""Coefficients with detail finer than the cells, as means over the ground of each node."""
