"""Pictures of a fit and of its forecast."""
