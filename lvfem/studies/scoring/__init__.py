"""Judging a fitted model: by its residuals, and on held-out records beside simple rivals."""
