"""Formulas: text is parsed into a tree, which can be evaluated, differentiated or written in C."""
