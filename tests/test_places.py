"""Where sites and measured points land, what the run says of it, and how files are found."""

import unicodedata
from pathlib import Path

import numpy as np
import pyproj
import pytest

import lvfem
from lvfem.case.case import document_of
from lvfem.case.files.text import find_path
from lvfem.case.loading import find_document
from lvfem.case.plan import make_plan

pytestmark = pytest.mark.usefixtures("here")
MIDLANDS = lvfem.Box([(400, 460), (260, 320)], [30, 30], crs="EPSG:27700")
# Its origin is within it, so small numbers are inside both as degrees and as kilometres.
CENTRED = lvfem.Box([(-300, 300), (-300, 300)], [150, 150], crs="+proj=laea +lon_0=-1 +lat_0=52")
PLAIN = lvfem.Box([(0, 60), (0, 60)], [30, 30])
PLACE = np.divide(
    pyproj.Transformer.from_crs(4326, 27700, always_xy=True).transform(-1.5, 52.5), 1e3
)
X, Y = PLACE.tolist()


def plan_of(habitat, sites=None, names=("u",), **options):
    initial = 1 if sites is None else {"sites": sites, "radius": 10, "density": 3}
    species = [
        lvfem.Species(name, diffusion=1, growth=1, capacity=1, initial=initial) for name in names
    ]
    return make_plan(document_of(lvfem.Case(habitat, species, 1, **options)))


def start_at(plan, point):
    return plan.community[0].initial(np.reshape(point, (2, 1)).astype(float), 0)[0]


def written(text, name="s.csv"):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("place", [{"lon": -1.5, "lat": 52.5}, {"x": X, "y": Y}])
def test_a_place_that_is_spelt_out_means_the_same_for_a_site_and_a_point(place):
    plan = plan_of(MIDLANDS, [place], measure={"points": {"oak": place}})
    assert plan.measures.points["oak"] == pytest.approx(PLACE)
    assert start_at(plan, PLACE) == pytest.approx(3)
    assert plan.notes == ()


def test_a_bare_pair_keeps_its_meaning_and_the_run_says_which():
    plan = plan_of(MIDLANDS, [[-1.5, 52.5]], measure={"points": {"a": [X, Y], "b": [410, 270]}})
    assert start_at(plan, PLACE) == pytest.approx(3)
    assert plan.measures.points["a"] == pytest.approx(PLACE)
    of_sites, of_points = plan.notes
    assert of_sites.startswith("species.u.initial") and "[longitude, latitude]" in of_sites
    assert of_points.startswith("measure") and "[x, y] in kilometres" in of_points


def test_without_a_coordinate_system_a_pair_has_one_meaning():
    plan = plan_of(PLAIN, [[20, 30]], measure={"points": {"a": [20, 30]}})
    assert start_at(plan, plan.measures.points["a"]) == 3
    assert plan.notes == ()


def test_each_site_may_have_its_own_form_density_and_radius():
    sites = [{"lon": -1.5, "lat": 52.5}, {"x": 410, "y": 310, "density": 8, "radius": 4}]
    plan = plan_of(MIDLANDS, sites)
    assert start_at(plan, (X + 5, Y)) == pytest.approx(1.5)
    assert start_at(plan, (412, 310)) == pytest.approx(4)


def test_degrees_under_x_and_y_are_noticed():
    plan = plan_of(CENTRED, written("X,Y,name\n0.5,51,first\n"))
    assert start_at(plan, (0.5, 51)) == 3
    (note,) = plan.notes
    assert "s.csv" in note and "look like degrees" in note


@pytest.mark.parametrize("text", ["x_km,y_km\n0.5,51", "x (km),y (km)\n0.5,51", "x,y\n0.5,20"])
def test_kilometres_that_say_so_or_cannot_be_degrees_get_no_note(text):
    assert plan_of(CENTRED, written(text)).notes == ()


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ([{"x": X, "y": Y, "lon": -1.5}], "site 1: has lon but no lat"),
        ([{"lon": 10**400, "lat": 1}], "site 1: expected { lon = ..., lat = ... }"),
        ([], "there are no sites"),
        ("X,Y\n-1.5,52.5\n", "seem to be degrees: call them lon and lat"),
        (f"X,Y\n{1000 * X},{1000 * Y}\n", "seem to be metres"),
        ("lon,lat\nNA,NA\n", "skipped 1 of 1 record"),
    ],
)
def test_a_misplaced_site_is_refused_with_the_cause(sites, message):
    with pytest.raises(lvfem.InputError) as refusal:
        plan_of(MIDLANDS, written(sites) if isinstance(sites, str) else sites)
    assert "species.u.initial" in str(refusal.value) and message in str(refusal.value)


@pytest.mark.parametrize("place", [{"x": 1}, {"x": 1, "lat": 2}, [1, 2, 3], [1, True], "oak"])
def test_a_measured_place_in_no_known_form_is_refused(place):
    with pytest.raises(lvfem.InputError, match=r"measure\.points\.a: expected \[x, y\] or"):
        plan_of(MIDLANDS, measure={"points": {"a": place}})


@pytest.mark.parametrize(
    ("kind", "value"),
    [("points", [1, 1]), ("regions", "x < 9"), ("fronts", {"start": [0, 1], "end": [9, 1]})],
)
def test_two_columns_never_share_a_heading(kind, value):
    with pytest.raises(lvfem.InputError, match=rf"measure\.{kind}\.a_b: .* heading a_b_c\."):
        plan_of(PLAIN, names=("b_c", "c"), measure={kind: {"a": value, "a_b": value}})


@pytest.mark.parametrize(
    ("on_disk", "in_case"),
    [
        (unicodedata.normalize("NFD", "Åland/île.csv"), "Åland/île.csv"),
        (unicodedata.normalize("NFD", "Åland/") + "île.csv", "Åland/île.csv"),
        ("île.csv", unicodedata.normalize("NFD", "île.csv")),
        ("~old.csv", "~old.csv"),
        ("~root/old.csv", "~root/old.csv"),
        ("home/sites.csv", "~/sites.csv"),
    ],
)
def test_a_file_is_found_by_any_spelling_and_so_is_its_copy(on_disk, in_case, here, monkeypatch):
    monkeypatch.setenv("HOME", str(here / "home"))
    Path(on_disk).parent.mkdir(exist_ok=True)
    written("x,y\n20,30\n", on_disk)
    plan = plan_of(PLAIN, in_case)
    assert start_at(plan, (20, 30)) == 3

    Path(on_disk).unlink()
    Path("stored/inputs").mkdir(parents=True)
    for name, content in plan.files.items():
        Path("stored", name).write_bytes(content)
    assert start_at(make_plan(find_document("stored/case.toml")), (20, 30)) == 3


@pytest.mark.parametrize("name", ["~nobody-at-all.csv", "~\0", "é\0/a", "é" * 500])
def test_a_name_that_leads_nowhere_is_explained(name):
    assert find_path(Path(), name) == Path(name)
    with pytest.raises(lvfem.InputError, match="Check the path"):
        plan_of(PLAIN, name)
