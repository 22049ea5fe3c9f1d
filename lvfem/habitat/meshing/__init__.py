"""Meshing a habitat, and distributing the mesh over the ranks."""
