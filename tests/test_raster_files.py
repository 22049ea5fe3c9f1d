"""Rasters as people have them are read as a GIS shows them."""

import gzip

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
from landscapes import settle, write_raster
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.transform import Affine
from support import allow_warning, lone

import lvfem
from lvfem.geo import archives

pytestmark = pytest.mark.usefixtures("here")

VALUES = np.arange(2.0, 26.0).reshape(4, 6)
BOX = lvfem.Box([(0, 6), (0, 4)], [6, 4])
NORTH_UP = Affine(1, 0, 0, 0, -1, 4)
IN_KILOMETRES = Affine(1000, 0, 400e3, 0, -1000, 304e3)
WORLD_FILE = "1000\n0\n0\n-1000\n400500\n303500\n"


def total(habitat, initial=1):
    return settle(habitat, initial).totals["u"][0]


def area(path, **options):
    return total(lvfem.HabitatFile(path, **options))


def new_tiff(path, dtype, count=1, transform=NORTH_UP, **options):
    return rasterio.open(
        path, "w", "GTiff", 6, 4, count, transform=transform, dtype=dtype, **options
    )


def mark_one_band(path, **place):
    with new_tiff(path, "uint8", 2, nodata=255, **place) as file:
        file.write(np.where(VALUES < 8, 255, VALUES), 1)
        file.write(VALUES, 2)


def mark_by_mask_and_value(path, **place):
    with new_tiff(path, "int16", nodata=-1, **place) as file:
        file.write(np.where(VALUES < 5, -1, VALUES), 1)
        file.write_mask((VALUES < 5) | (VALUES >= 8))


def mark_by_alpha(dtype):
    def mark(path, **place):
        with new_tiff(path, dtype, 2, **place) as file:
            file.colorinterp = [ColorInterp.gray, ColorInterp.alpha]
            file.write(VALUES, 1)
            file.write(255 * (VALUES >= 8), 2)

    return mark


def mark_by_value(stored, declared):
    def mark(path, **place):
        with new_tiff(path, "float32", nodata=declared, **place) as file:
            file.write(np.where(VALUES < 8, stored, VALUES), 1)

    return mark


@pytest.mark.parametrize(
    "mark",
    [
        mark_one_band,
        mark_by_mask_and_value,
        mark_by_alpha("float32"),
        mark_by_alpha("int16"),
        mark_by_value(np.finfo(np.float32).min, -3.4e38),
        mark_by_value(-9999, None),
    ],
)
@allow_warning("its pixels of -9999 are taken to have no data")
def test_missing_data_stay_missing_however_they_are_marked(mark, here):
    mark(here / "flat.tif")
    assert area(here / "flat.tif") == pytest.approx(18)
    mark(here / "degrees.tif", crs="EPSG:4326", transform=Affine(0.1, 0, -2.3, 0, -0.1, 53.2))
    habitat = lvfem.Box([(385, 415), (349, 366)], [6, 6], crs="EPSG:27700")
    result = settle(habitat, {"file": "degrees.tif", "fill": 100})
    assert result.density("u", (400, 365)) == pytest.approx(100)
    assert result.minima["u"][0] >= 8


def test_an_undeclared_mark_gets_a_note(here):
    mark_by_value(-9999, None)(here / "a.tif")
    with pytest.warns(lvfem.LvfemWarning, match="its pixels of -9999 are taken to have no data"):
        area("a.tif")


def test_classes_match_in_the_rasters_own_precision(here):
    write_raster(here / "a.tif", np.where(VALUES < 8, 0.1, 0.7).astype(np.float32))
    assert total(BOX, {"file": "a.tif", "classes": {"0.1": 10, "other": 0}}) == pytest.approx(60)


def test_a_grey_palette_gives_its_greys_and_a_colourful_one_a_note():
    picture = Image.fromarray((VALUES < 8).astype(np.uint8)).convert("P")
    picture.putpalette([200] * 3 + [50] * 3)
    picture.save("grey.png")
    assert total(BOX, {"file": "grey.png"}) == pytest.approx(6 * 50 + 18 * 200)
    picture.putpalette([200, 0, 0, 0, 0, 50])
    picture.save("colours.png")
    with pytest.warns(lvfem.LvfemWarning, match="numbers in the palette"):
        assert total(BOX, {"file": "colours.png"}) == pytest.approx(6)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_alike_as_habitat_and_as_map(orientation):
    levels = np.full((4, 6), 255, dtype=np.uint8)
    levels[:2, :3] = 7
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(levels).save("a.png", exif=exif)
    assert total(lvfem.HabitatFile("a.png"), {"file": "a.png"}) == pytest.approx(6 * 7)


def test_control_points_place_a_raster_unless_they_bend_it(here):
    corners = [(0, 0), (0, 6), (4, 0), (4, 6)]
    for name, bend in (("even.tif", 0), ("bent.tif", 900)):
        points = [
            GroundControlPoint(
                row, column, 400e3 + 2000 * column + bend * row * column, 3e5 - 2000 * row
            )
            for row, column in corners
        ]
        with new_tiff(name, "float64", transform=None, gcps=points, crs="EPSG:27700") as file:
            file.write(VALUES, 1)
    assert area("even.tif") == pytest.approx(96)
    with pytest.raises(lvfem.InputError, match="control points that fit no even grid"):
        area("bent.tif")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("names", [("a.tif", "a.wld"), ("a.tif", "a.tifw"), ("a.png", "a.pgw")])
def test_side_files_place_a_raster_and_are_stored_with_the_case(names, here):
    name, world_file = names
    Image.fromarray(VALUES.astype(np.uint8)).save(name)
    (here / world_file).write_text(WORLD_FILE)
    (here / "a.prj").write_text(pyproj.CRS(27700).to_wkt("WKT1_ESRI"))
    first = settle(lvfem.HabitatFile(name), {"file": name}, out="first")
    assert first.totals["u"][0] == pytest.approx(VALUES.sum())
    again = lvfem.simulate(lvfem.load_case("first/case.toml"))
    assert again.totals["u"] == pytest.approx(first.totals["u"])
    (here / world_file).write_text(WORLD_FILE.replace("400500", "410500"))
    with pytest.raises(lvfem.InputError, match=r"habitat\.(side_files|file) was"):
        lvfem.simulate(
            lvfem.Case(lvfem.HabitatFile(name), lone({"file": name}), 1), "first", resume=True
        )


def test_a_raster_that_looks_like_degrees_gets_a_note(here):
    write_raster(here / "a.asc", VALUES, left=-3.2, top=54.4, pixel=0.1)
    with pytest.warns(lvfem.LvfemWarning, match='If those are degrees, give crs = "EPSG:4326"'):
        area("a.asc")
    assert area("a.asc", crs="none") == pytest.approx(0.24)


def test_a_world_raster_is_one_habitat_across_the_180th_meridian(here):
    land = np.zeros((180, 360), dtype=np.uint8)
    land[100:104, np.r_[:3, -3:0]] = 1
    write_raster(here / "world.tif", land, left=-180, top=90, crs="EPSG:4326")
    species = lvfem.Species(
        "u", diffusion=1e6, growth=0, competition={"u": 0}, initial="(x < 0) * world"
    )
    case = lvfem.Case(
        lvfem.HabitatFile("world.tif"), [species], 1, parameters={"world": {"file": "world.tif"}}
    )
    assert lvfem.simulate(case).density("u") == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("rows", [slice(None), slice(0, 2)], ids=["globe", "cap"])
def test_a_raster_all_round_the_globe_is_refused_by_name(rows, here):
    land = np.zeros((18, 36), dtype=np.uint8)
    land[rows] = 1
    write_raster(here / "world.tif", land, left=-180, top=90, pixel=10, crs="EPSG:4326")
    with pytest.raises(lvfem.InputError, match="all the way round the globe"):
        area("world.tif")


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_gives_the_chosen_variable_and_layer(kind, here):
    with netCDF4.Dataset("climate.nc", "w", format=kind) as file:
        for name, places in {
            "time": [0, 1],
            "lat": 50.05 + np.arange(4) / 10,
            "lon": np.arange(6) / 10 + 0.05,
        }.items():
            file.createDimension(name, len(places))
            file.createVariable(name, "f4", [name])[:] = places
        rain = file.createVariable("rain", "i2", ["time", "lat", "lon"], fill_value=-1)
        rain.scale_factor = 0.5
        rain[:] = np.ma.masked_less([VALUES[::-1] * 2, VALUES[::-1]], 8)
        file.createVariable("heat", "f4", ["lon", "lat"])[:] = VALUES[::-1].T
    write_raster(
        here / "plain.tif", np.where(VALUES < 8, np.nan, VALUES), 0, 50.4, 0.1, "EPSG:4326"
    )
    right = total(lvfem.HabitatFile("plain.tif"), {"file": "plain.tif"})
    habitat = lvfem.HabitatFile("climate.nc", variable="rain", band=2)
    for initial in ({"variable": "rain", "band": 2}, {"variable": "heat"}):
        assert total(habitat, {"file": "climate.nc", **initial}) == pytest.approx(right, rel=1e-4)
    with pytest.raises(
        lvfem.InputError, match=r"several variables\. Give variable = one of: rain, heat"
    ):
        area("climate.nc")
    with pytest.warns(lvfem.LvfemWarning, match="2 layers along time, and the first is taken"):
        area("climate.nc", variable="rain")


def test_rs_own_format_is_read_and_stored_whole():
    with rasterio.open(
        "a.grd", "w", "RRASTER", 6, 4, 1, "EPSG:27700", IN_KILOMETRES, "float32"
    ) as file:
        file.write(VALUES, 1)
    settle(lvfem.HabitatFile("a.grd"), {"file": "a.grd"}, out="first")
    again = lvfem.simulate(lvfem.load_case("first/case.toml"))
    assert again.totals["u"][0] == pytest.approx(VALUES.sum())


def test_a_gzipped_grid_is_read_up_to_a_limit(here, monkeypatch):
    plain = write_raster(here / "a.asc", VALUES, 400e3, 304e3, 1000, "EPSG:27700")
    (here / "a.asc.gz").write_bytes(gzip.compress(plain.read_bytes()))
    plain.unlink()
    assert total(lvfem.HabitatFile("a.asc.gz"), {"file": "a.asc.gz"}) == pytest.approx(VALUES.sum())
    monkeypatch.setattr(archives, "LARGEST_UNPACKED", 100)
    with pytest.raises(lvfem.InputError, match="it unpacks to over"):
        total(BOX, {"file": "a.asc.gz"})


def test_a_geotiff_keeps_a_rotated_pole(here):
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=39 +o_lon_p=0 +lon_0=18 +datum=WGS84"
    write_raster(here / "a.tif", VALUES, left=1, top=1, pixel=0.1)
    settle(lvfem.HabitatFile("a.tif", crs=rotated), out="run", geotiff=True)
    with rasterio.open(next((here / "run/maps").glob("*.tif"))) as file:
        assert "ob_tran" in file.crs.to_proj4()


def write_netcdf(x, y):
    file = netCDF4.Dataset("a.nc", "w")
    for name, places in [x, y]:
        file.createDimension(name, len(places))
        file.createVariable(name, "f8", [name])[:] = places
    file.createVariable("rain", "f4", [y[0], x[0]])[:] = VALUES
    return file


def test_netcdf_longitudes_may_start_again_at_greenwich():
    latitudes = ("lat", 50 + np.arange(4) / 10)
    longitudes = np.arange(6) / 10 - 0.25
    write_netcdf(("lon", longitudes), latitudes).close()
    right = area("a.nc")
    write_netcdf(("lon", longitudes % 360), latitudes).close()
    assert area("a.nc") == pytest.approx(right)


@pytest.mark.parametrize("holder", ["coordinate", "variable", "file"])
def test_netcdf_has_several_places_for_its_coordinate_system(holder):
    metres = 1000 * np.arange(6)
    with write_netcdf(("x", 400e3 + metres), ("y", 300e3 + metres[:4])) as file:
        if holder == "coordinate":
            file.createVariable("spatial_ref", "i4").crs_wkt = pyproj.CRS(27700).to_wkt()
            file["rain"].coordinates = "spatial_ref"
        else:
            (file if holder == "file" else file["rain"]).crs = "EPSG:27700"
    assert area("a.nc") == pytest.approx(24, rel=1e-3)


@pytest.mark.parametrize("pixel", [0.5, 30])
def test_fine_pixels_far_from_the_origin_stay_in_their_place(pixel, here):
    write_raster(here / "a.tif", VALUES, 500e3, 5750e3, pixel, "EPSG:32631")
    habitat = lvfem.HabitatFile("a.tif")
    mean = total(habitat, {"file": "a.tif"}) / total(habitat)
    assert mean == pytest.approx(VALUES.mean(), rel=1e-5)
