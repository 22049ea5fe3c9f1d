"""Interval arithmetic, which bounds a formula throughout a hull and finds where it may jump."""
