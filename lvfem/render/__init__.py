"""Pictures, films and GeoTIFFs. pyvista takes the screenshots, and matplotlib frames them."""
