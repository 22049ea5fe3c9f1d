"""The formats of a results folder, and reading one."""
