"""Formulas of the densities at one place, such as a reaction or the outcome of an event."""
