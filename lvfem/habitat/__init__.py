"""Habitats: from a description to a mesh with named boundaries. DOLFINx loads only when one is built."""
