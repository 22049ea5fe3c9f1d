"""Reading the files that a case names."""
