"""Fitting a case's parameters to records, by maximum likelihood."""
