"""Observers, which watch a run, and the results folder that they write."""
