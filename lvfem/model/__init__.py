"""The ecology: species, their coefficients and the formulas that give them. No DOLFINx."""
