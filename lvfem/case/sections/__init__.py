"""Checking each section of a case file."""
