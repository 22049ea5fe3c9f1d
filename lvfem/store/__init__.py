"""All that knows the results folder: its names, its formats, and reading and writing them."""
