"""Diffusion that is finer than the cells: local flow problems, and the ground that they divide."""
