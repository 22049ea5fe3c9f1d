"""Drift: its velocity in the cells, the layers into which it gathers, and its matrix."""
