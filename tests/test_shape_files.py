"""Outlines, zones and meshes as people have them."""

import json
import math
import shutil
import unicodedata
import zipfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import shapely
from landscapes import settle, write_gmsh, write_outline
from support import allow_dips, lone

import lvfem
from lvfem.geo import archives
from lvfem.habitat.loading import read_geometry

pytestmark = pytest.mark.usefixtures("here")

EARTH = 6371.007
PIPELINE = {
    "type": "gdal_streamed_alg",
    "command_line": "gdal vector pipeline ! read other.geojson",
}
VIRTUAL_LAYER = (
    '<OGRVRTLayer name="other"><SrcDataSource>other.geojson</SrcDataSource></OGRVRTLayer>'
)
LINK = {"crs": {"type": "link", "properties": {"href": "other.prj"}}}
BOX = lvfem.Box([(0, 10), (0, 10)], [5, 5])


def land_of(path, **options):
    return read_geometry(lvfem.HabitatFile(path, **options), str(Path(path).absolute())).land


def write_features(path, features):
    listed = [
        {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}
        for shape, properties in features
    ]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": listed}))


def band(west, east, south, north):
    """The area between two meridians and two parallels."""
    sines = math.sin(math.radians(north)) - math.sin(math.radians(south))
    return EARTH**2 * math.radians(east - west) * sines


@pytest.mark.parametrize("gap", [1e-15, 1e-9, 1e-6])
def test_polygons_that_adjoin_to_rounding_error_are_one(gap):
    plots = [shapely.box(0, 0, 1, 1), shapely.box(1 + gap, 0.25, 2, 1), shapely.box(2, 1, 3, 2)]
    write_features("plots.geojson", [(plot, {}) for plot in plots])
    areas = shapely.area(shapely.get_parts(land_of("plots.geojson", crs="none")))
    assert sorted(areas) == pytest.approx([1, 1.75], rel=1e-5)


def test_an_edge_wider_than_half_the_globe_goes_as_it_is_written(here):
    geometry = read_geometry(
        lvfem.HabitatFile(write_outline(here / "a.geojson", shapely.box(-10, 40, 175, 60))), "wide"
    )
    assert geometry.size == pytest.approx(band(-10, 175, 40, 60), rel=0.01)
    assert "longitude 82.5" in geometry.projection.description


@pytest.mark.parametrize(
    "cap",
    [shapely.box(-180, 80, 180, 90), shapely.Polygon([(lon, 80) for lon in range(-180, 180, 5)])],
    ids=["box", "ring"],
)
def test_a_polar_cap_is_a_disc(cap, here):
    land = land_of(write_outline(here / "cap.geojson", cap))
    assert land.area == pytest.approx(band(0, 360, 80, 90), rel=0.01)
    assert land.length == pytest.approx(2 * math.sqrt(math.pi * land.area), rel=0.01)


def test_the_whole_globe_is_refused_by_name(here):
    with pytest.raises(lvfem.InputError, match="nearly the whole globe"):
        land_of(write_outline(here / "globe.geojson", shapely.box(-180, -90, 180, 90)))


def test_collections_may_nest(here):
    inner = shapely.GeometryCollection([shapely.MultiPolygon([shapely.box(0, 50, 1, 51)])])
    path = write_outline(here / "a.geojson", shapely.GeometryCollection([inner]))
    assert land_of(path).area == pytest.approx(band(0, 1, 50, 51), rel=0.01)


def test_a_geopackage_with_no_coordinate_system_gets_a_note(here):
    path = write_outline(here / "a.gpkg", shapely.box(0, 0, 60, 40))
    (note,) = read_geometry(lvfem.HabitatFile(path), "undefined").notes
    assert 'give crs = "EPSG:4326", and if not, crs = "none"' in note


@pytest.mark.parametrize("name", ["a!b/c;d.shp", "a!b/c;d.gpkg", "~old.geojson", "île.geojson"])
def test_a_file_may_have_any_name(name, here):
    plain = write_outline(
        here / f"plain{Path(name).suffix}", shapely.box(4e5, 3e5, 402e3, 301e3), "EPSG:27700"
    )
    (here / name).parent.mkdir(exist_ok=True)
    for part in here.glob("plain.*"):
        part.rename(here / unicodedata.normalize("NFD", str(Path(name).with_suffix(part.suffix))))
    assert not plain.exists()
    assert settle(lvfem.HabitatFile(name, 0.5)).totals["u"][0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.geojson", json.dumps(PIPELINE)),
        ("a.gpkg", f"<OGRVRTDataSource>{VIRTUAL_LAYER}</OGRVRTDataSource>"),
        ("a.geojson", json.dumps(shapely.geometry.mapping(shapely.box(0, 0, 1, 1)) | LINK)),
    ],
    ids=["pipeline", "virtual", "link"],
)
def test_an_outline_cannot_name_another_file(name, text, here):
    write_outline(here / "other.geojson", shapely.box(0, 0, 1, 1))
    Path(name).write_text(text)
    with pytest.raises(lvfem.InputError, match=r"cannot be read as an outline|its crs is a link"):
        land_of(name)


def test_a_zipped_shapefile_is_read_up_to_a_limit(here, monkeypatch):
    write_outline(here / "wood.shp", shapely.box(4e5, 3e5, 402e3, 301e3), "EPSG:27700")
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for part in here.glob("wood.*"):
            archive.write(part, f"../maps/{part.name}")
        archive.writestr("__MACOSX/maps/._wood.shp", "shadow")
    assert land_of("a.zip").area == pytest.approx(2)
    monkeypatch.setattr(archives, "LARGEST_UNPACKED", 100)
    with pytest.raises(lvfem.InputError, match="it unpacks to over"):
        land_of(shutil.copy("a.zip", "b.zip"))


def test_polygons_are_chosen_by_their_attributes():
    names = ["Åland", "Iceland", "Ireland"]
    write_features(
        "world.geojson",
        [
            (shapely.box(5 * k, 0, 5 * k + k + 1, 1), {"NAME": name, "code": k})
            for k, name in enumerate(names)
        ],
    )
    assert land_of("world.geojson", crs="none", select={"NAME": "Iceland"}).area == 2
    assert land_of("world.geojson", crs="none", select={"code": [0, 2]}).area == 4
    with pytest.raises(lvfem.InputError, match=r'no shape has NAME = "Island"\. Did you mean "I'):
        land_of("world.geojson", select={"NAME": "Island"})
    with pytest.raises(lvfem.InputError, match=r'no attribute "name"\. Did you mean "NAME"'):
        land_of("world.geojson", select={"name": "Iceland"})


def test_a_polygon_is_a_coefficient_and_a_measured_region(here):
    reserve = shapely.Polygon([(-2.2, 53.0), (-2.0, 53.02), (-2.1, 53.1)])
    write_outline(here / "reserve.geojson", reserve)
    size = land_of("reserve.geojson").area
    habitat = lvfem.Box([(380, 410), (340, 370)], [5, 5], crs="EPSG:27700")
    initial = {"file": "reserve.geojson", "inside": 3, "outside": 1}
    assert settle(habitat, initial).totals["u"][0] == pytest.approx(900 + 2 * size, rel=1e-3)
    measure = {"regions": {"reserve": {"file": "reserve.geojson"}}}
    result = settle(habitat, 2, measure=measure, out="run")
    assert result.measurements["regions"]["reserve_u_total"][0] == pytest.approx(
        2 * size, rel=0.005
    )
    assert (here / "run/inputs/reserve.geojson").exists()


@allow_dips
def test_a_line_with_a_width_is_a_fence(here):
    write_outline(here / "fence.geojson", shapely.LineString([(4.3, 0), (6.1, 5), (4.9, 10)]))
    fence = {"file": "fence.geojson", "width": 0.01, "inside": 0, "outside": 1}
    case = lvfem.Case(
        BOX, lone("x < 2", diffusion=fence), 50, measure={"regions": {"far": "x > 7"}}
    )
    assert lvfem.simulate(case).measurements["regions"]["far_u_total"][-1] == 0
    with pytest.raises(
        lvfem.InputError, match=r"lines or points, which cover no ground\. Give width"
    ):
        settle(BOX, {"file": "fence.geojson"})


def test_shapes_that_miss_the_habitat_are_refused(here):
    write_outline(here / "far.geojson", shapely.box(20, 20, 30, 30))
    with pytest.raises(lvfem.InputError, match="its shapes miss the habitat"):
        settle(BOX, {"file": "far.geojson"})


@pytest.mark.slow
@pytest.mark.parametrize("start", [1, 0.7], ids=["touching", "overlapping"])
def test_mesh_parts_that_share_no_nodes_are_reported(start, here):
    def build(model):
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.addRectangle(start, 0.1, 0, 1, 0.7)
        model.occ.synchronize()

    with pytest.warns(lvfem.LvfemWarning, match="touch or overlap without sharing nodes"):
        settle(write_gmsh(here / "a.msh", build, MeshSizeMax=0.3))


@pytest.mark.slow
def test_a_periodic_mesh_is_reported_and_may_start_with_a_blank_line(here):
    def build(model):
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])

    path = write_gmsh(here / "a.msh", build, MeshSizeMax=0.3)
    path.write_text("\n " + path.read_text())
    with pytest.warns(lvfem.LvfemWarning, match="its periodic sides are not joined"):
        assert settle(path).totals["u"][0] == pytest.approx(1)


@pytest.mark.parametrize("repeats_the_mesh", [False, True])
def test_facet_tags_may_be_in_a_second_file(repeats_the_mesh):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    mesh.topology.create_connectivity(1, 2)
    river = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 1))
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, "mesh.xdmf", "w") as file:
        file.write_mesh(mesh)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, "facets.xdmf", "w") as file:
        if repeats_the_mesh:
            file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, river, 7), mesh.geometry)
    habitat = lvfem.HabitatFile("mesh.xdmf", facets="facets.xdmf")
    settle(
        habitat, species=lone(0, boundary={"7": {"density": 2}}), out="run", degree=1, lumped=True
    )
    result = lvfem.simulate(lvfem.load_case("run/case.toml"))
    assert result.density("u", [(1, 0.5), (0, 0.5)], 0) == pytest.approx([2, 0])


def test_other_valid_forms_of_xdmf_are_read():
    def item(values, kind="Float"):
        return (
            f'<DataItem Dimensions="{len(values.split())}" NumberType="{kind}">{values}</DataItem>'
        )

    Path("a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="Triangle" BaseOffset="1">'
        f'{item("1 2 3 1 3 4", "Int")}</Topology><Geometry GeometryType="X_Y">'
        f'{item("0 2 2 0")}{item("0 0 1 1")}</Geometry><Attribute Name="wind" Center="Cell">'
        f"{item('1 0 0 1 0 0')}</Attribute></Grid></Domain></Xdmf>"
    )
    assert settle(Path("a.xdmf")).totals["u"][0] == pytest.approx(2)


def test_xdmf_with_too_few_coordinates_is_refused():
    Path("a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="Tetrahedron">'
        '<DataItem Dimensions="1 4" NumberType="Int">0 1 2 3</DataItem></Topology>'
        '<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 0 1 1 1</DataItem>'
        "</Geometry></Grid></Domain></Xdmf>"
    )
    with pytest.raises(lvfem.InputError, match="too few coordinates"):
        settle(Path("a.xdmf"))


def test_a_ring_round_a_pole_may_start_on_a_hooked_peninsula():
    coast = [(longitude, -75) for longitude in range(-180, 180, 2) if not 0 < longitude <= 10]
    hook = [(0, -65), (30, -65), (30, -68), (10, -68), (10, -75)]
    at_hook = coast.index((0, -75)) + 1
    ring = coast[:at_hook] + hook + coast[at_hook:]
    areas = []
    for first in (0, at_hook + 1):
        write_features("cap.geojson", [(shapely.Polygon(ring[first:] + ring[:first]), {})])
        areas.append(land_of("cap.geojson").area)
    assert areas[1] == pytest.approx(areas[0], rel=1e-3)
