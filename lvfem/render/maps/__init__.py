"""Maps in the habitat's own coordinates: GeoTIFFs, and pictures of what a case has read."""
