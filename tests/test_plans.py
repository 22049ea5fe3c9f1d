"""What has been read for a case is not read again, and is never stale."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

import lvfem
from lvfem.case.case import document_of
from lvfem.case.document import read_document
from lvfem.case.files import coefficients
from lvfem.case.overrides import override
from lvfem.case.plan import make_plan
from lvfem.habitat import maps

CASE = """
[habitat]
file = "data/land.tif"
[parameters]
D = 0.5
r = "2 * D"
spare = 3
woods = { file = "data/woods.tif" }
[competition]
file = "data/matrix.csv"
[species.u]
diffusion = "D"
growth = "r * woods"
initial = { sites = "data/sites.csv", radius = 3 }
[time]
end = 0.2
step = 0.1
[measure]
area = true
regions = { west = "x < 8 * D" }
"""


def write_map(path, value):
    transform = rasterio.Affine(1, 0, 0, 0, -1, 8)
    shape = {"width": 8, "height": 8, "count": 1, "dtype": "float64"}
    with rasterio.open(path, "w", driver="GTiff", transform=transform, **shape) as file:
        file.write(np.full((1, 8, 8), value))


@pytest.fixture(autouse=True)
def case_files(here):
    Path("data").mkdir()
    write_map("data/land.tif", 1)
    write_map("data/woods.tif", 2)
    Path("data/matrix.csv").write_text(",u\nu,0.5\n")
    Path("data/sites.csv").write_text("x,y\n4,4\nNA,NA\n")
    Path("case.toml").write_text(CASE)


def plan_of(*settings):
    return make_plan(override(read_document(Path("case.toml")), settings))


def growth_of(plan):
    return plan.community[0].dynamics.growth(np.array([[4.0], [4.0]]), 0)[0]


@pytest.mark.filterwarnings("ignore::lvfem.errors.LvfemWarning")
def test_other_parameters_give_what_a_fresh_plan_gives_without_the_files():
    plan = plan_of()
    fresh = plan_of("parameters.D=0.25", "parameters.r=spare / 2")
    shutil.rmtree("data")
    changed = plan.with_parameters({"D": np.float64(0.25), "r": "spare / 2"})

    assert changed.habitat is plan.habitat
    assert (growth_of(plan), growth_of(changed)) == pytest.approx((2, 3))
    assert changed.measures.thresholds == pytest.approx([3])
    assert changed.signature == fresh.signature != plan.signature
    assert changed.files == fresh.files
    assert changed.notes == fresh.notes
    assert len(changed.notes) == len(plan.notes) - 1 == 1
    ours = lvfem.simulate(changed)
    theirs = lvfem.simulate(fresh)
    assert np.array_equal(ours.density("u"), theirs.density("u"))
    west = "west_u_total"
    assert np.array_equal(ours.measurements["regions"][west], theirs.measurements["regions"][west])
    assert growth_of(changed.with_parameters({"spare": 5})) == pytest.approx(5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"D": -1}, "species.u.diffusion: is -1"),
        ({"D": "r"}, "needs itself"),
        ({"spar": 1}, 'no such parameter. Did you mean "spare"?'),
        ({"woods": 1}, "parameters.woods: a table cannot change"),
        ({"D": {"file": "data/woods.tif"}}, "parameters.D: a table cannot change"),
    ],
)
def test_other_parameters_are_checked_and_a_refusal_spoils_nothing(values, message):
    plan = plan_of()
    with pytest.raises(lvfem.InputError) as refusal:
        plan.with_parameters(values)
    assert message in str(refusal.value)
    assert plan.with_parameters({}).signature == plan.signature


def test_a_run_takes_over_what_load_case_has_read(monkeypatch):
    case = lvfem.load_case("case.toml")
    monkeypatch.setattr(maps, "read_map", lambda *_: pytest.fail("the map was read again"))
    monkeypatch.setattr(coefficients, "read_places", lambda *_: pytest.fail("so were the sites"))
    plan = make_plan(document_of(dataclasses.replace(case, end=5)))
    assert growth_of(plan) == pytest.approx(2)
    assert "skipped 1 of 2 records" in plan.notes[0]


def test_a_run_reads_again_what_has_changed_since_load_case():
    case = lvfem.load_case("case.toml")
    classified = {"file": "data/woods.tif", "classes": {"2": 5}}
    other = dataclasses.replace(case, parameters={**case.parameters, "woods": classified})
    assert growth_of(make_plan(document_of(other))) == pytest.approx(5)
    wider = dataclasses.replace(case, habitat=lvfem.Box([(0, 80), (0, 8)], [80, 8]))
    with pytest.raises(lvfem.InputError, match=r"woods\.tif"):
        make_plan(document_of(wider))

    write_map("data/woods.tif", 7)
    Path("data/sites.csv").write_text("x,y,density\n4,4,9\n")
    plan = make_plan(document_of(case))
    assert growth_of(plan) == pytest.approx(7)
    assert plan.community[0].initial(np.array([[4.0], [4.0]]), 0) == pytest.approx([9])
