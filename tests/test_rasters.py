"""Rasters as habitats and as coefficients, and release sites."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from landscapes import settle, write_outline, write_raster
from PIL import Image
from support import allow_coarse_grid, allow_dips, allow_warning, collective, lone

import lvfem

NOTCHED = np.ones((6, 8), dtype=np.int16)
NOTCHED[:2, :3] = 0
BOX = lvfem.Box([(0, 8), (0, 6)], [8, 6])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        collective("a.tif", {}),
        ("a.tif", {"south_up": True, "left": 1e-12}),
        ("a.asc", {}),
        collective("a.png", {}),
    ],
)
def test_a_marked_corner_lands_the_right_way_up(name, options, shared_path):
    is_png = name.endswith("png")
    path = write_raster(shared_path / name, 255 * (1 - NOTCHED) if is_png else NOTCHED, **options)
    result = settle(path)
    assert result.totals["u"][0] == pytest.approx(42)
    assert len(result.points) == 17 * 13 - 24
    with pytest.raises(lvfem.InputError, match="outside"):
        result.density("u", (1, 5))
    corners = settle(BOX, {"file": path}).density("u", [(1, 5), (7, 5), (1, 1), (7, 1)], 0)
    assert corners.tolist() == pytest.approx([255, 0, 0, 0] if is_png else [0, 1, 1, 1])


def test_zeros_are_habitat_unless_the_raster_is_a_mask(tmp_path):
    values = 2 * NOTCHED
    values[-1, -1] = -9999
    assert settle(write_raster(tmp_path / "a.asc", values, nodata=-9999)).totals["u"][
        0
    ] == pytest.approx(47)


@pytest.mark.parametrize(("invert", "area"), [(None, 20), (True, 20 / 5)])
def test_a_drawing_is_its_dark_opaque_pixels(invert, area, tmp_path):
    picture = np.zeros((4, 4, 4), dtype=np.uint8)
    picture[0] = (30, 20, 60, 255)
    picture[1, 0] = (0, 0, 0, 200)
    picture[1, 1] = (240, 240, 200, 255)
    Image.fromarray(picture).save(tmp_path / "a.png")
    assert settle(lvfem.HabitatFile(tmp_path / "a.png", width=8, invert=invert)).totals["u"][
        0
    ] == pytest.approx(area)


@pytest.mark.parametrize("cell_size", [collective(None), 0.5, collective(3)])
@allow_coarse_grid
def test_pixels_that_touch_at_a_corner_or_nearly_let_nothing_pass(cell_size, shared_path):
    islands = np.zeros((12, 25), dtype=np.float32)
    islands[:6, :6] = 5
    islands[6:, 6:12] = 2
    islands[6:, 13:] = 3
    path = write_raster(shared_path / "a.tif", islands, nodata=0)
    start = (
        "where(y > 9, 1, 0)"
        if cell_size == 3
        else {"file": path, "classes": {"5": 1, "other": 0}, "fill": 0}
    )
    result = settle(
        lvfem.HabitatFile(path, cell_size), species=lone(start, growth=1, crowding=1), end=30
    )
    assert result.density("u", [(3, 9), (9, 3), (20, 3)]).tolist() == [pytest.approx(1), 0, 0]
    result = settle(
        lvfem.HabitatFile(path, cell_size), species=lone("x > 20", growth=1, crowding=1), end=30
    )
    assert result.density("u", [(3, 9), (9, 3), (20, 3)]).tolist() == [0, 0, pytest.approx(1)]


def test_large_cells_keep_the_area(tmp_path):
    x, y = np.meshgrid(*[np.arange(400) - 199.5] * 2)
    disc = (np.hypot(x, y) < 180).astype(np.uint8)
    result = settle(lvfem.HabitatFile(write_raster(tmp_path / "a.tif", disc), 12.5))
    assert result.totals["u"][0] == pytest.approx(disc.sum(), rel=0.002)


@pytest.mark.parametrize("degree", [1, collective(2), 5])
@allow_dips
@allow_warning("too tangled")
def test_a_start_on_scattered_open_pixels_keeps_its_total_and_its_bounds(degree, shared_path):
    values = (np.random.default_rng(0).random((120, 160)) < 0.1) * 100.0
    values[:, :60] = 0
    path = write_raster(shared_path / "a.tif", values, pixel=0.05)
    species = lone("sharp", diffusion="sharp / 100")
    result = settle(
        BOX, species=species, parameters={"sharp": {"file": path}}, degree=degree, end=1
    )
    assert result.minima["u"][0] == 0
    assert result.maxima["u"][0] == pytest.approx(100)
    assert result.totals["u"] == pytest.approx(values.mean() * 48, rel=0.01)
    assert result.density("u", (1, 3)) == 0


def test_a_barrier_one_pixel_wide_holds(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.tile([1.0, 1, 1, 1, 0, 1, 1, 1], (6, 1)))
    assert (
        settle(BOX, species=lone("x < 2", diffusion={"file": path}), end=50).density("u", (7, 3))
        == 0
    )


@pytest.mark.parametrize("pixel", [collective(0.002), collective(0.05)])
def test_a_map_in_degrees_is_reprojected_and_comes_back_in_line(pixel, shared_path):
    island = write_outline(
        shared_path / "a.gpkg", shapely.Point(450e3, 300e3).buffer(30e3), "EPSG:27700"
    )
    lon, lat = np.meshgrid(
        np.arange(-2, 0, pixel) + pixel / 2, np.arange(53, 52, -pixel) - pixel / 2
    )
    path = write_raster(shared_path / "a.tif", 10 * lat - 500 + 5 * lon, -2, 53, pixel, "EPSG:4326")
    settle(lvfem.HabitatFile(island, 4), {"file": path}, out=shared_path / "out", geotiff=True)
    with rasterio.open(shared_path / "out/maps/000000_t0.tif") as tiff:
        places = np.array(
            [tiff.xy(*tiff.index(*place)) for place in [(440e3, 290e3), (460e3, 315e3)]]
        )
        lon, lat = pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform(*places.T)
        assert tiff.crs.to_epsg() == 27700
        assert np.ravel(list(tiff.sample(places))) == pytest.approx(
            10 * lat - 500 + 5 * lon, abs=0.01 + 7.5 * pixel
        )


@pytest.mark.parametrize(
    "place",
    [
        {"crs": "EPSG:32630", "left": 5e5, "top": 6e6, "pixel": 500},
        {"crs": "EPSG:4326", "left": 179.98, "top": 60, "pixel": 0.01},
    ],
)
def test_a_raster_habitats_geotiff_has_its_pixels(place, tmp_path):
    values = np.where(NOTCHED, np.arange(48.0).reshape(6, 8), -1)
    path = write_raster(tmp_path / "a.tif", values, nodata=-1, **place)
    settle(path, {"file": path}, out=tmp_path / "out", geotiff=True)
    with (
        rasterio.open(path) as given,
        rasterio.open(tmp_path / "out/maps/000000_t0.tif") as written,
    ):
        assert (written.crs, written.transform, written.shape) == (
            given.crs,
            given.transform,
            given.shape,
        )
        assert written.read(1, masked=True).filled(-1) == pytest.approx(values, abs=1e-3)


def test_missing_data_is_an_error_unless_filled(tmp_path):
    values = np.full((6, 8), 3.0)
    values[1, 5] = np.nan
    path = write_raster(tmp_path / "a.tif", values)
    with pytest.raises(
        lvfem.InputError,
        match=r"u.initial: .*a.tif: it has no data for 2.1% .* x = 5.5, y = 4.5.* fill",
    ):
        settle(BOX, {"file": path})
    for fill, value in ((7, 7), ("nearest", 3)):
        assert settle(BOX, {"file": path, "fill": fill}).density(
            "u", (5.5, 4.5), 0
        ) == pytest.approx(value)
    with pytest.raises(lvfem.InputError, match="These classes have no value: 3"):
        settle(BOX, {"file": path, "classes": {"1": 0.5}})


@allow_warning("takes the nearest value")
def test_a_map_cut_to_the_coast_needs_no_fill(tmp_path):
    x, y = np.meshgrid(*[np.arange(50) - 24.5] * 2)
    path = write_raster(tmp_path / "a.tif", np.where(np.hypot(x, y) < 19.5, 2.0, np.nan), -25, 25)
    island = write_outline(tmp_path / "a.geojson", shapely.Point(0, 0).buffer(20))
    result = settle(lvfem.HabitatFile(island, 1, crs="none"), {"file": path})
    assert result.density("u", time=0) == pytest.approx(2)
    assert "takes the nearest value" in result.warnings[0]


def test_a_map_that_misses_gives_both_extents(tmp_path):
    path = write_raster(tmp_path / "a.tif", NOTCHED, left=100)
    with pytest.raises(
        lvfem.InputError,
        match=r"covers \[\[100, 108\], \[0, 6\]\], and the habitat \[\[0, 8\], \[0, 6\]\]",
    ):
        settle(BOX, {"file": path})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("1 1 1 1 1 1 1 1", "1 1 1 1 1 1 1", "holds 47 values"), ("0 0 0", "0 NA 0", 'has "na"')],
)
def test_a_damaged_ascii_grid_is_refused(old, new, words, tmp_path):
    path = write_raster(tmp_path / "a.asc", NOTCHED)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(lvfem.InputError, match=words):
        settle(path)


@pytest.mark.parametrize(
    "sites",
    [
        [{"lon": -1.5, "lat": 52.5}],
        [[-1.5, 52.5]],
        "name,Latitude,Longitude\nhere,52.5,-1.5\n",
        '\ufeffReleases\r\n\r\nlon;lat;note\r\n-1,500;52,500;"a;b"\r\n;;\r\n',
    ],
)
@allow_warning("was read as [longitude, latitude]")
def test_release_sites(sites, tmp_path):
    if isinstance(sites, str):
        (tmp_path / "sites.csv").write_bytes(sites.encode())
    start = {
        "sites": tmp_path / "sites.csv" if isinstance(sites, str) else sites,
        "radius": 10,
        "density": 3,
    }
    result = settle(lvfem.Box([(400, 460), (260, 320)], [30, 30], crs="EPSG:27700"), start)
    place = np.divide(
        pyproj.Transformer.from_crs(4326, 27700, always_xy=True).transform(-1.5, 52.5), 1000
    )
    assert result.density("u", place, 0) == pytest.approx(3, rel=1e-3)
    assert result.totals["u"][0] == pytest.approx(3 * 100 * (np.pi / 2 - 2 / np.pi), rel=1e-3)


def test_a_site_at_sea_is_refused():
    with pytest.raises(
        lvfem.InputError,
        match=r"site 1: .* outside the habitat. Longitude and latitude seem to be swapped",
    ):
        settle(
            lvfem.Box([(400, 460), (260, 320)], [30, 30], crs="EPSG:27700"),
            {"sites": [[52.5, -1.5]]},
        )
