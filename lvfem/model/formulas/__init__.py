"""Formulas: their parser, their vocabulary and their evaluation."""
