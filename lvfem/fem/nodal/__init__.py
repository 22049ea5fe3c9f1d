"""The model at this rank's nodes: its coefficients, reaction, events and fixed densities."""
