"""Geography: map projections, and reading rasters and outlines."""
