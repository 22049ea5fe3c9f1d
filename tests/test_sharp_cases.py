"""Cases whose detail is finer than their grids, against their known answers."""

import numpy as np
import pytest
from support import DATA, allow_coarse_grid, allow_dips, allow_ringing, collective, slow

import lvfem


def run(name, *settings):
    return lvfem.simulate(lvfem.load_case(DATA / "sharp" / f"{name}.toml", settings))


def far(result):
    return result.measurements["regions"]["far_u_total"][-1]


@pytest.mark.parametrize(
    ("name", "right", "within"),
    [
        ("codes", 400, 0.01),
        ("patch_open", 0.7715, 0.02),
        ("patch_closed", 0.7715, 0.02),
        ("strips", 23.68, 0.02),
        ("release_on_node", 9.19, 0.02),
        collective("release_off_node", 9.19, 0.02),
        collective("woods", 1.26, 0.05),
        ("patch_persists", 0.159, 0.05),
        slow("island", 35.8, 0.1),
    ],
)
def test_the_final_total(name, right, within):
    (totals,) = run(name).totals.values()
    assert totals[-1] == pytest.approx(right, rel=within)


@pytest.mark.collective
@pytest.mark.slow
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
@allow_dips
def test_a_widened_neck_conducts_as_its_true_width(cell_type):
    result = run("corridor", f"habitat.cell_type={cell_type}")
    assert far(result) == pytest.approx(3.26, rel=0.1)
    assert result.totals["u"] == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("name", [collective("river"), "diagonal_river", "wall", "fence"])
@pytest.mark.parametrize("scheme", ["adaptive", "positive", slow("staggered"), slow("imex")])
@allow_coarse_grid
@allow_ringing
@allow_dips
def test_nothing_crosses_a_barrier(name, scheme):
    result = run(name, f"method.scheme={scheme}", "time.step=0.25")
    assert abs(far(result)) < 1e-6
    assert result.totals["u"][-1] > 2 * result.totals["u"][0]


def test_the_near_side_of_a_fence_fills_up_to_the_fence():
    assert run("fence").totals["u"][-1] == pytest.approx(50.1, rel=1e-4)


def test_the_error_falls_with_the_cells():
    totals = [run("patch_persists", f"habitat.cells=[{n}]").totals["u"][-1] for n in (43, 87, 173)]
    errors = np.abs(np.array(totals) / 0.159 - 1)
    assert errors[2] < errors[0] / 4
