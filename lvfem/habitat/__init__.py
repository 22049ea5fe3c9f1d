"""Habitats: from a geometry, by way of a grid, to a mesh with named boundaries.

DOLFINx loads only when a mesh is built.
"""
