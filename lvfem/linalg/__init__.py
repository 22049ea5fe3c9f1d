"""Linear algebra: sparse formats, the exchange of ghost values, and the solvers."""
