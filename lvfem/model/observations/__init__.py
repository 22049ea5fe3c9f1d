"""Records of a species, and how likely each is, given the densities."""
