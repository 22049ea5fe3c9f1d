"""Opening rasters of each format, and placing them as a GIS does."""
