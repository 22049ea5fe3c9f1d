"""Habitats before they have a grid, what lies inside them, and the keys that they declare."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pyproj
import pytest
import shapely
from landscapes import ragged_island, write_outline, write_raster
from rasterio.transform import Affine

import lvfem
from lvfem.geo.rings import with_area, without_short_edges
from lvfem.habitat.box import BoxGeometry
from lvfem.habitat.containment import covered, distance_outside
from lvfem.habitat.loading import read_geometry
from lvfem.habitat.meshing.arrays import MeshArrays


def geometry_of(path, **options):
    return read_geometry(lvfem.HabitatFile(path, **options), checksum="")


def test_a_box_takes_the_fewest_cells_that_are_small_enough():
    geometry = BoxGeometry([(0, 2.1), (-1, 0)], periodic=["x"])
    assert geometry.size == pytest.approx(2.1)
    assert geometry.boundaries == ("bottom", "top")
    # In floating point, 2.1 / 0.3 is just over 7.
    assert geometry.meshed(0.3).cells == [7, 4]
    assert geometry.meshed(0.3).geometry == geometry


def test_a_raster_is_meshed_at_any_size_without_its_file(tmp_path):
    mask = np.zeros((6, 8), dtype=np.uint8)
    mask[2:, :4] = 1
    path = write_raster(tmp_path / "a.tif", mask, left=10.0, pixel=0.5)
    geometry = geometry_of(path)
    path.unlink()
    assert geometry.extent.tolist() == [[10, 12], [0, 2]]
    assert geometry.size == 4
    assert geometry.boundaries == ("left", "bottom", "coast")
    for cell_size, cell_count in [(None, 16), (1, 4), (0.25, 64)]:
        summary = geometry.meshed(cell_size).summary()
        assert summary.cell_count == cell_count
        assert tuple(summary.boundary_samples) == geometry.boundaries


def test_a_raster_in_degrees_knows_its_area_on_the_earth(tmp_path):
    mask = np.ones((40, 20), dtype=np.uint8)
    path = write_raster(tmp_path / "a.tif", mask, left=10.0, top=64.0, pixel=0.1, crs="EPSG:4326")
    rim = shapely.segmentize(shapely.box(10, 60, 12, 64), 0.01)
    square_metres, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(rim)
    assert geometry_of(path).size == pytest.approx(square_metres / 1e6, rel=1e-5)


def test_an_outline_has_a_geometry_without_a_cell_size(tmp_path):
    island = shapely.box(0, 0, 30, 20) - shapely.box(5, 5, 10, 10)
    geometry = geometry_of(write_outline(tmp_path / "a.geojson", island), crs="none")
    assert geometry.extent.tolist() == [[0, 30], [0, 20]]
    assert geometry.size == 575
    assert geometry.boundaries == ("coast", "lakes")


@pytest.mark.parametrize("seed", range(3))
def test_inside_and_outside_are_right_where_pixels_meet_at_corners(seed, tmp_path):
    random = np.random.default_rng(seed)
    mask = random.random((9, 9)) < 0.5
    # A lake that four pixels enclose by their corners alone.
    mask[3:6, 3:6] = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    path = write_raster(tmp_path / "a.tif", mask.astype(np.uint8))
    summary = geometry_of(path).meshed(None).summary()

    thirds = covered(summary, Affine(1 / 3, 0, 0, 0, -1 / 3, 9), (27, 27))
    assert (thirds == mask.repeat(3, axis=0).repeat(3, axis=1)).all()

    rows, columns = np.nonzero(mask)
    pixels = shapely.box(columns, 8 - rows, columns + 1, 9 - rows)
    anywhere = random.uniform(-2, 11, (100, 2))
    level_with_vertices = random.integers(-2, 22, (100, 2)) / 2
    for x, y in [(4.5, 4.5), *anywhere, *level_with_vertices]:
        expected = shapely.distance(pixels, shapely.Point(x, y)).min()
        assert distance_outside(summary, x, y) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("cell_type", "of_a_file", "of_a_given_mesh"),
    [("quadrilateral", 1, 1), ("triangle", (2 / 3**0.5) ** 0.5, 2**0.5)],
)
def test_the_three_measures_of_a_cell_are_the_documented_ones(
    cell_type, of_a_file, of_a_given_mesh
):
    box = lvfem.Box([(0, 3), (0, 2)], [3, 2], cell_type=cell_type)
    mesh = box.build(MPI.COMM_SELF).mesh
    cells = dolfinx.mesh.entities_to_geometry(mesh, 2, np.arange(box.summary().cell_count))
    arrays = MeshArrays(cell_type, mesh.geometry.x[:, :2], cells)
    assert box.summary().cell_size == 1
    # lvfem takes √3 / 4 to three digits.
    assert arrays.summary().cell_size == pytest.approx(of_a_file, rel=1e-4)
    assert lvfem.MeshHabitat(mesh).summary().cell_size == pytest.approx(of_a_given_mesh)


def test_a_cuboid_is_seen_from_above():
    summary = lvfem.Box([(0, 2), (0, 1), (5, 6)], [2, 2, 2]).summary()
    assert distance_outside(summary, 1, 0.5) == 0
    assert distance_outside(summary, 5, 5) == pytest.approx(5)


@pytest.mark.parametrize("seed", range(3))
def test_a_coarsened_ring_has_no_short_edge_and_gets_its_area_back(seed):
    island = ragged_island(seed, vertices=400, roughness=0.1)
    coarse = without_short_edges(island, 5)
    steps = np.diff(shapely.get_coordinates(coarse), axis=0)
    assert np.linalg.norm(steps, axis=1).min() >= 5
    restored = with_area(shapely.MultiPolygon([coarse]), island.area)
    assert restored.area == pytest.approx(island.area, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "meaningless"),
    [
        ("a.shp", ["band", "width", "invert"]),
        ("a.TIF", ["layer", "invert"]),
        ("a.png", ["layer", "band"]),
        ("a.msh", ["cell_size", "cell_type", "layer", "band", "width", "invert"]),
    ],
)
def test_each_kind_of_file_has_the_keys_that_the_manual_gives_it(name, meaningless):
    bare = lvfem.HabitatFile(name)
    assert bare.keys_without_meaning() == []
    options = {"crs": "none", "layer": "land", "band": 1, "width": 2, "invert": False}
    full = replace(bare, cell_size=1, cell_type="triangle", **options)
    assert full.keys_without_meaning() == meaningless
