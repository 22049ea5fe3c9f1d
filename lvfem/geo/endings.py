"""The kinds of file that describe places, by the ends of their names."""

from pathlib import Path

OUTLINES = (".geojson", ".json", ".shp", ".gpkg", ".zip")
NETCDF = (".nc", ".nc4")
RASTERS = (".tif", ".tiff", ".asc", ".txt", ".asc.gz", ".grd", *NETCDF)
PICTURES = (".png",)


def ending_of(path: Path) -> str:
    """The end of a file's name in lower case. That of a gzipped file has two parts."""
    ending = path.suffix.lower()
    if ending == ".gz":
        return path.with_suffix("").suffix.lower() + ending
    return ending
