"""A map is its pixels: their values at points, and their bounds within hulls."""

import pickle

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from landscapes import write_outline, write_raster
from PIL import Image
from rasterio.transform import Affine

import lvfem
from lvfem.geo.rasters.opening import RasterFile
from lvfem.habitat.loading import read_geometry
from lvfem.habitat.maps import MapOptions, read_map
from lvfem.habitat.maps.placement import ExactPlacement, TablePlacement
from lvfem.render.figures import as_png
from lvfem.render.maps.map_picture import draw_map

BOX = lvfem.Box([(0, 40), (0, 30)], [4, 3])
BRITAIN = lvfem.Box([(200, 600), (100, 500)], [8, 8], crs="EPSG:27700")
ARCTIC = lvfem.Box([(-900, 1100), (-1000, 800)], [8, 8], crs="EPSG:3413")
TURNED = Affine.translation(20, 15) @ Affine.rotation(33) @ Affine(1, 0, -30, 0, -1, 30)


def read(path, habitat=BOX, classes=None, fill=None, notes=None):
    options = MapOptions(RasterFile(path), classes, fill)
    geometry = getattr(habitat, "geometry", None)
    return read_map(options, habitat.summary(), geometry, [] if notes is None else notes)


def meshed(path, cell_size=None, **options):
    return read_geometry(lvfem.HabitatFile(path, **options), str(path)).meshed(cell_size)


def write_placed(path, values, transform, crs=None):
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, values.dtype) as file:
        file.write(values, 1)
    return path


def spread_over(habitat, random, count):
    extent = habitat.summary().extent
    return random.uniform(extent[:, :1], extent[:, 1:], (2, count))


def random_hulls(habitat, random, corners, count, widest):
    """Hulls within the habitat, whose widths range over three powers of ten."""
    extent = habitat.summary().extent
    widths = widest * 10 ** random.uniform(-3, 0, count)
    offsets = widths * random.uniform(-0.5, 0.5, (2, corners, count))
    hulls = spread_over(habitat, random, count)[:, None] + offsets
    return hulls.clip(extent[:, :1, None], extent[:, 1:, None])


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32", "float32", "float64"])
def test_a_point_has_its_pixels_value_in_no_more_bytes_than_a_double(dtype, tmp_path):
    random = np.random.default_rng(0)
    values = random.uniform(-100 if dtype != "uint8" else 0, 200, (500, 600)).astype(dtype)
    pixel_map = read(write_raster(tmp_path / "a.tif", values, left=-10, top=40, pixel=0.1))
    x, y = points = spread_over(BOX, random, 40_000)
    expected = values[((40 - y) / 0.1).astype(int), ((x + 10) / 0.1).astype(int)]
    assert np.array_equal(pixel_map(points), expected)
    assert np.array_equal(pickle.loads(pickle.dumps(pixel_map))(points), expected)
    assert pixel_map.pixel_size == pytest.approx(0.1, rel=1e-12)
    assert pixel_map.codes.shape == (300, 400)
    assert pixel_map.codes.itemsize == (8 if dtype == "int32" else values.itemsize)


def test_a_point_on_the_habitats_edge_has_the_pixel_within(tmp_path):
    values = np.pad(np.ones((30, 40)), 2, constant_values=7)
    pixel_map = read(write_raster(tmp_path / "a.tif", values, left=-2, top=32))
    assert pixel_map(np.array([[0.0, 40, 0, 40], [0, 0, 30, 30]])).tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("habitat", "transform", "shape", "kind"),
    [
        (BRITAIN, Affine(0.01, 0, -6, 0, -0.01, 55), (500, 800), TablePlacement),
        (ARCTIC, Affine(0.5, 0, -180, 0, -0.5, 90), (40, 720), ExactPlacement),
    ],
)
def test_a_map_in_degrees_keeps_its_own_pixels(habitat, transform, shape, kind, tmp_path):
    random = np.random.default_rng(1)
    values = random.integers(0, 255, shape, dtype=np.uint8)
    pixel_map = read(write_placed(tmp_path / "a.tif", values, transform, "EPSG:4326"), habitat)
    assert isinstance(pixel_map.placement, kind)
    points = spread_over(habitat, random, 20_000)
    to_degrees = pyproj.Transformer.from_crs(habitat.crs, 4326, always_xy=True)
    places = np.array(~transform @ to_degrees.transform(*(1000 * points)))
    is_clear = (np.abs(places - places.round()) > 1e-3).all(axis=0)
    columns, rows = places[:, is_clear].astype(int)
    assert np.array_equal(pixel_map(points)[is_clear], values[rows, columns])


@pytest.mark.parametrize("corners", [1, 2, 3, 4, 8])
@pytest.mark.parametrize(
    ("habitat", "transform", "shape", "crs"),
    [
        (BOX, Affine(0.3, 0, 0, 0, -0.2, 30), (150, 134), None),
        (BOX, TURNED, (60, 60), None),
        (BRITAIN, Affine(0.1, 0, -6, 0, -0.1, 55), (50, 80), "EPSG:4326"),
        (ARCTIC, Affine(1, 0, 0, 0, -1, 90), (20, 360), "EPSG:4326"),
    ],
)
def test_bounds_hold_every_point_of_a_hull(habitat, transform, shape, crs, corners, tmp_path):
    random = np.random.default_rng(corners)
    rows, columns = np.indices(shape)
    # On slopes a bound that is a pixel short shows, as it would not among random values.
    for values in (rows + 0.0, columns + 0.0, random.random(shape)):
        pixel_map = read(write_placed(tmp_path / "a.tif", values, transform, crs), habitat)
        hulls = random_hulls(habitat, random, corners, 300, habitat.summary().length)
        bounds = pixel_map.bounds(hulls)
        weights = random.dirichlet(np.full(corners, 0.3), 30)
        found = pixel_map((weights @ hulls).reshape(2, -1)).reshape(30, -1)
        assert (bounds.lowest <= found).all()
        assert (found <= bounds.highest).all()
        assert bounds.may_jump[bounds.lowest < bounds.highest].all()


@pytest.mark.parametrize("corners", [2, 3, 4])
def test_bounds_are_exact_on_up_to_four_pixels(corners, tmp_path):
    random = np.random.default_rng(2)
    values = random.random((60, 60))
    pixel_map = read(write_placed(tmp_path / "a.tif", values, TURNED))
    hulls = random.uniform(5, 25, (2, 1, 500)) + random.uniform(0, 0.7, (2, corners, 500))
    shapes = shapely.convex_hull(shapely.multipoints(np.array(~TURNED @ hulls).T))
    rows, columns = np.indices(values.shape).reshape(2, -1)
    squares = shapely.STRtree(shapely.box(columns, rows, columns + 1, rows + 1))
    met = [values.flat[squares.query(shape, "intersects")] for shape in shapes]
    assert {len(pixels) for pixels in met} >= {1, 2, 3}
    bounds = pixel_map.bounds(hulls)
    assert bounds.lowest.tolist() == [pixels.min() for pixels in met]
    assert bounds.highest.tolist() == [pixels.max() for pixels in met]
    assert bounds.may_jump.tolist() == [len(pixels) > 1 for pixels in met]


def test_a_large_hulls_bounds_reach_no_further_than_its_own_width(tmp_path):
    columns = np.tile(np.arange(400.0), (300, 1))
    pixel_map = read(write_raster(tmp_path / "a.tif", columns, pixel=0.1))
    hulls = random_hulls(BOX, np.random.default_rng(3), 4, 2000, widest=40)
    widths = np.ptp(hulls, axis=1).max(axis=0) / 0.1
    bounds = pixel_map.bounds(hulls)
    assert (bounds.lowest >= np.floor(hulls[0].min(axis=0) / 0.1) - widths).all()
    assert (bounds.highest <= np.floor(hulls[0].max(axis=0) / 0.1) + widths).all()


def test_a_pixel_that_is_only_touched_may_jump_but_does_not_count(tmp_path):
    values = np.ones((30, 40))
    values[:, 20:] = 5
    pixel_map = read(write_raster(tmp_path / "a.tif", values))
    rights = np.array([19, 20 - 1e-6, 20 - 1e-10, 20, 20 + 1e-10, 20 + 1e-6])
    x = np.array([np.full(6, 18), rights] * 2)
    y = np.broadcast_to([[3], [3], [4], [4]], x.shape)
    bounds = pixel_map.bounds(np.array([x, y]))
    assert bounds.highest.tolist() == [1, 1, 1, 1, 1, 5]
    assert bounds.may_jump.tolist() == [False, False, True, True, True, True]


def test_a_map_is_the_same_on_any_cells(tmp_path):
    random = np.random.default_rng(4)
    values = random.choice([11, 42, 90, 255], (90, 120)).astype(np.uint8)
    path = write_raster(tmp_path / "a.tif", values, pixel=1 / 3, nodata=255)
    x, y = points = spread_over(BOX, random, 5000)
    pixels = values[(3 * (30 - y)).astype(int), (3 * x).astype(int)]
    expected = np.select([pixels == 42, pixels == 255], [0.1, -2.5], 3)
    for cells in ([1, 1], [400, 300]):
        box = lvfem.Box([(0, 40), (0, 30)], cells)
        pixel_map = read(path, box, classes={42.0: 0.1, "other": 3}, fill=-2.5)
        assert np.array_equal(pixel_map(points), expected)
        assert pixel_map.codes.dtype == np.uint8


def test_a_fine_map_of_a_small_part_is_filled_without_the_pixels_of_the_rest(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.full((10, 10), 2.0), left=5, top=5, pixel=1e-4)
    with pytest.raises(lvfem.InputError, match="no data for 100% of the habitat, beyond its edges"):
        read(path)
    pixel_map = read(path, fill=0.5)
    assert pixel_map.codes.shape == (12, 12)
    points = np.array([[5.0005, 5.0005, 30, 1], [4.9995, 20, 4.9995, 1]])
    assert pixel_map(points).tolist() == [2, 0.5, 0.5, 0.5]


@pytest.mark.parametrize("cell_size", [None, 7])
@pytest.mark.parametrize("crs", ["EPSG:32630", "EPSG:4326"])
def test_a_map_on_the_habitats_own_pixels_reaches_the_coast(crs, cell_size, tmp_path):
    x, y = np.meshgrid(*[np.arange(50) - 24.5] * 2)
    values = np.where(np.hypot(x, y) < 20, 3, -1).astype(np.int16)
    place = (5e5, 6e6, 1000) if crs == "EPSG:32630" else (10, 5, 0.01)
    habitat = meshed(write_raster(tmp_path / "land.tif", values, *place, crs, nodata=-1), cell_size)
    notes = []
    path = write_raster(tmp_path / "cover.tif", values, *place, crs, nodata=-1)
    pixel_map = read(path, habitat, classes={3.0: 0.5}, notes=notes)
    assert notes == []
    assert set(pixel_map(habitat.cells.points.T)) == {0.5}


def test_a_gap_is_found_in_a_pixel_that_the_habitat_only_clips(tmp_path):
    path = write_raster(tmp_path / "a.tif", [[2, np.nan]], left=-70, top=100, pixel=100)
    notes = []
    assert read(path, notes=notes)(np.array([[35.0], [5]])) == 2
    assert "takes the nearest value" in notes[0]
    assert read(path, fill=9)(np.array([[35.0], [5]])) == 9


@pytest.mark.parametrize("hemisphere", [1, -1])
def test_a_gap_beside_a_pole_is_found_and_one_outside_the_habitat_is_not(hemisphere, tmp_path):
    crs = "EPSG:3413" if hemisphere > 0 else "EPSG:3031"
    cap = meshed(write_outline(tmp_path / "a.gpkg", shapely.Point(0, 0).buffer(9e5), crs), 200)
    values = np.ones((180, 360))
    values[10:-10] = np.nan
    path = write_raster(tmp_path / "a.tif", values, -180, 90, crs="EPSG:4326")
    notes = []
    read(path, cap, notes=notes)
    assert notes == []
    values[[2, -3], -1] = np.nan
    with pytest.raises(lvfem.InputError, match="it has no data for"):
        read(write_raster(path, values, -180, 90, crs="EPSG:4326"), cap)


@pytest.mark.slow
@pytest.mark.parametrize("pixel", [0.1, 0.01])
def test_the_picture_of_a_map_shows_a_line_one_pixel_wide(pixel, tmp_path):
    values = np.ones((round(30 / pixel), round(40 / pixel)), dtype=np.uint8)
    values[round(10 / pixel) + 1] = 0
    pixel_map = read(write_raster(tmp_path / "a.tif", values, pixel=pixel))
    figure = draw_map("$fence$", pixel_map, BOX.summary())
    (tmp_path / "a.png").write_bytes(as_png(figure))
    green = np.asarray(Image.open(tmp_path / "a.png"))[::-1, :, 1]
    for x in range(1, 40):
        column, row = figure.axes[0].transData.transform((x, 20 - 1.5 * pixel)).astype(int)
        # Viridis runs from hardly any green to nearly full green.
        assert green[row - 3 : row + 4, column].min() < 10
        assert green[row + 10 : row + 100, column].min() > 200
