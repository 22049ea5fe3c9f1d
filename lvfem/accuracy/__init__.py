"""How far a run can be trusted, and the grid that makes it good enough."""
