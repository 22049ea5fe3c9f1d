"""Running one case many times, with other values for its parameters, on all the ranks."""
