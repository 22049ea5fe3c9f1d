"""Outlines as habitats."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from landscapes import once, ragged_island, settle, write_outline
from scipy.special import jn_zeros
from support import ROOT, allow_warning, cli, collective, lone

import lvfem
from lvfem.habitat.meshing.mesh_outline import mesh_outline

ELL = shapely.Polygon(
    [(0, 0), (30, 0), (30, 10), (10, 10), (10, 20), (0, 20)], [[(2, 2), (8, 2), (8, 8), (2, 8)]]
)


def true_area(shape):
    return (
        abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.segmentize(shape, 0.01))[0])
        / 1e6
    )


@pytest.mark.parametrize("suffix", [".geojson", ".shp", collective(".gpkg")])
def test_every_format_lands_the_right_way_up_in_kilometres(suffix, shared_path):
    on_the_grid = shapely.transform(ELL, lambda xy: 1000 * xy + 400_000)
    path = write_outline(shared_path / f"île & co{suffix}", on_the_grid, "EPSG:27700")
    result = settle(lvfem.HabitatFile(path, 2), "x + y", end=50)
    assert result.totals["u"] == pytest.approx(
        ELL.area * (800 + ELL.centroid.x + ELL.centroid.y), rel=1e-9
    )
    assert result.density("u", (405, 419), 0) == pytest.approx(824)
    assert result.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("seed", range(4))
def test_a_ragged_coast_keeps_its_area_and_makes_no_tiny_cells(seed, cell_type):
    lake = shapely.affinity.translate(ragged_island(seed + 10, 500, 8), 5, 0)
    land = ragged_island(seed).difference(lake)
    size = [1, 2, 3, 5][seed]
    cells = mesh_outline(land, size, cell_type, [])
    assert cells.size == pytest.approx(land.area, rel=0.01)
    assert np.abs(cells.corner_volumes).min() > 0.02 * size**2
    assert cells.summary().cell_size == pytest.approx(size, rel=0.2)
    assert set(cells.boundaries) == {"coast", "lakes"}


@pytest.mark.collective
@allow_warning("too small to mesh")
def test_islands_stay_apart_and_islets_are_reported(shared_path):
    parts = [
        shapely.box(0, 0, 10, 10),
        shapely.box(10.01, 0, 20, 9),
        shapely.box(-10, 10, 0, 20),
        shapely.box(30, 0, 30.2, 0.2),
    ]
    path = write_outline(shared_path / "isles.geojson", shapely.MultiPolygon(parts))
    result = settle(
        lvfem.HabitatFile(path, 1, crs="none"),
        species=lone("gaussian(5, 5, 2) * patch(5, 5, 4)", growth=1, crowding=1),
        end=40,
    )
    assert result.density("u", [(5, 5), (15, 5), (-5, 15)]).tolist() == [pytest.approx(1), 0, 0]
    assert "left out 1 island too small to mesh" in result.warnings[0]


def test_a_narrow_neck_still_connects():
    land = shapely.union_all(
        [shapely.box(0, 0, 20, 20), shapely.box(20, 10, 26, 10.05), shapely.box(26, 0, 46, 20)]
    )
    notes = []
    cells = mesh_outline(land, 1, "quadrilateral", notes)
    assert (
        shapely.union_all(shapely.polygons(cells.points[cells.nodes[:, [0, 1, 3, 2]]])).geom_type
        == "Polygon"
    )
    assert notes == []
    assert np.abs(cells.corner_volumes).min() > 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)]),
        shapely.Polygon([(179, -16), (181, -16), (181, -17), (179, -17)]),
        shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]),
    ],
)
def test_the_180th_meridian_is_no_barrier(shape, tmp_path):
    habitat = lvfem.HabitatFile(write_outline(tmp_path / "fiji.geojson", shape), 12)
    start = {"sites": [{"lon": -179.5, "lat": -16.5}], "radius": 30}
    result = settle(
        habitat, species=lone(start, diffusion=1000), end=30, out=tmp_path / "out", geotiff=True
    )
    assert result.density("u", (53.4, 0), 0) == pytest.approx(1, abs=0.02)
    assert result.density("u", (-100, 0)) == pytest.approx(
        result.totals["u"][0] / true_area(shapely.box(0, -17, 2, -16)), rel=0.01
    )
    with rasterio.open(tmp_path / "out/maps/000000_t0.tif") as tiff:
        row, column = np.unravel_index(np.nanargmax(tiff.read(1)), tiff.shape)
        assert np.mod(tiff.xy(row, column), 360) == pytest.approx([180.5, 343.5], abs=0.05)


def test_web_mercator_is_not_taken_at_its_word(tmp_path):
    square = shapely.box(10, 59, 12, 60)
    project = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    path = write_outline(
        tmp_path / "oslo.gpkg", shapely.transform(square, project, interleaved=False), "EPSG:3857"
    )
    assert settle(lvfem.HabitatFile(path, 10)).totals["u"][0] == pytest.approx(
        true_area(square), rel=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ring", "area", "notes"),
    [
        ([(0, 0), (0, 10), (10, 10), (10, 0)], 100, []),
        ([(0, 0), (10, 0), (10, 0), (10, 10), (0, 10)], 100, ["1 repeated point"]),
        ([(0, 0), (20, 10), (20, 0), (0, 10)], 100, ["touch or cross"]),
        (
            [(0, 0), (10, 0), (5, 5), (10, 10), (15, 5), (10, 0), (20, 0), (20, 20), (0, 20)],
            350,
            ["touch or cross", "1 neck narrower than a cell, as at x = 10,"],
        ),
    ],
)
@allow_warning("repaired")
@allow_warning("narrower than a cell")
def test_defects_are_repaired_with_a_note(ring, area, notes, tmp_path):
    result = settle(
        lvfem.HabitatFile(
            write_outline(tmp_path / "a.geojson", shapely.Polygon(ring)), 1, crs="none"
        )
    )
    assert result.totals["u"][0] == pytest.approx(area, rel=0.01)
    for note, warning in zip(notes, result.warnings, strict=True):
        assert note in warning


@pytest.mark.slow
@pytest.mark.parametrize("cell_type", [collective("quadrilateral"), "triangle"])
def test_the_first_bessel_mode_decays_at_its_rate(cell_type, shared_path):
    path = write_outline(shared_path / "disc.shp", shapely.Point(0, 0).buffer(200, 200))
    species = lone(
        "max(1 - (x^2 + y^2) / 200^2, 0)", diffusion=4e4, boundary={"coast": {"density": 0}}
    )
    totals = settle(
        lvfem.HabitatFile(path, 12, cell_type=cell_type), species=species, end=0.6, every=0.3
    ).totals["u"]
    assert np.log(totals[1] / totals[2]) / 0.3 == pytest.approx(jn_zeros(0, 1)[0] ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        (
            "a.geojson",
            '{"type": "Polygon", "coordinates": [[[0, 0], [1, ',
            "cannot be read as an outline",
        ),
        ("a.geojson", '{"type": "Point", "coordinates": [0, 0]}', "no polygon"),
        collective("a.shp", "nonsense", "needs its .shx"),
        ("a.gpkg", "", "cannot be read as an outline"),
        collective("a.tif", "II*\0 cut", "cannot be read as a raster"),
        ("a.png", "", "cannot be read as a picture"),
        ("a.msh", 'SystemCall "touch ran";', "does not start with"),
        collective(
            "a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n5 ", "gmsh failed|no cells"
        ),
        ("a.xdmf", "<Xdmf>", "cannot be read as XDMF"),
        collective("a.kml", "", "ends in one of"),
    ],
)
def test_a_file_that_cannot_be_read_stops_every_rank(name, content, words, shared_path):
    path = once(lambda path: path.write_text(content))(shared_path / name)
    with pytest.raises(lvfem.InputError, match=f"habitat.file: .*{name}: .*({words})"):
        settle(lvfem.HabitatFile(path, None if name.endswith(("msh", "xdmf")) else 1))


@pytest.mark.parametrize(
    ("size", "words"),
    [(1e-6, "too many"), (1e3, "smaller than a cell")],
)
def test_the_cell_size_must_make_sense(size, words, tmp_path):
    with pytest.raises(lvfem.InputError, match=words):
        settle(lvfem.HabitatFile(write_outline(tmp_path / "a.geojson", ELL), size, crs="none"))


@pytest.mark.slow
def test_squirrels_in_britain(here):
    case = ROOT / "demos/britain.toml"
    checked = cli("check", case, "--set", "habitat.cell_size=10")
    assert "km east and north" in checked.stdout
    assert (here / "results/britain-habitat.png").exists()
    assert (
        cli(
            "run", case, "--set", "habitat.cell_size=10", "--set", "output.pictures=false", ranks=3
        ).returncode
        == 0
    )
    with rasterio.open(here / "results/britain/maps/000030_t60.tif") as tiff:
        assert tiff.descriptions == ("red", "grey")
        assert tiff.crs.is_geographic
        oxford, lewis, sea = tiff.sample([(-1.3, 51.8), (-6.6, 58.2), (0, 56)])
    assert oxford == pytest.approx([0, 10], abs=0.01)
    assert lewis == pytest.approx([0.75, 0])
    assert np.isnan(sea).all()
    assert (
        cli(
            "run",
            "results/britain/case.toml",
            "--set",
            "time.end=2",
            "--set",
            "output.pictures=false",
        ).returncode
        == 0
    )
