"""No pulse in time is missed, and no slow or seasonal change is misjudged."""

import math

import numpy as np
import pytest
from landscapes import write_raster
from support import DATA, allow_long_step, collective, lone, slow, unit_box

import lvfem


def run(name):
    return lvfem.simulate(lvfem.load_case(DATA / "sharp" / f"{name}.toml"))


def final(growth, end=10, **options):
    """The logarithm of the factor by which a population with no competition has grown."""
    case = lvfem.Case(unit_box("interval", 3), lone(1, growth=growth), end, **options)
    return math.log(lvfem.simulate(case).totals["u"][-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "right"),
    [
        collective("cull_a_day", 1.886),
        slow("cull_a_fortnight", 2.59e-9),
        ("dip", 122.4),
        slow("steady", 79.4),
    ],
)
def test_the_final_total(name, right):
    assert run(name).totals["u"][-1] == pytest.approx(right, rel=0.02)


def test_the_default_threshold_takes_the_mean_of_the_seasons():
    assert run("seasons").measurements["areas"]["u_area"][-1] == pytest.approx(45, rel=0.1)


@pytest.mark.parametrize("scheme", ["adaptive", "staggered", "imex", "positive"])
@pytest.mark.parametrize("pulse", ["3.3 < t % 4 < 3.3001", "4 <= t <= 4.0001 or t < 0.0001"])
@allow_long_step
def test_every_scheme_lands_on_a_pulse(scheme, pulse):
    found = final(f"-100 * ({pulse})", scheme=scheme, step=0.5, every=2)
    assert found == pytest.approx(-0.02, rel=0.01)


def test_a_short_smooth_pulse_is_found():
    pulse = "1e4 * exp(-((t - 3.21) / 1e-4)^2)"
    assert final(pulse) == pytest.approx(math.sqrt(math.pi), rel=1e-3)


def test_a_run_resumes_on_a_jump(tmp_path):
    species = lone(1, growth="where(t < 2, 1, -2)")
    lvfem.simulate(lvfem.Case(unit_box("interval", 3), species, 2, pictures=False), tmp_path)
    longer = lvfem.Case(unit_box("interval", 3), species, 3, pictures=False)
    assert lvfem.simulate(longer, tmp_path, resume=True).totals["u"][-1] == pytest.approx(
        1, rel=1e-3
    )


def test_jumps_that_cannot_all_be_found_are_reported(tmp_path):
    with pytest.warns(lvfem.LvfemWarning, match="growth jumps at times that cannot all be found"):
        assert final(lambda t: -100.0 * (3.3 < t < 3.302)) == pytest.approx(-0.2, rel=0.01)
    dates = {"sown": {"file": write_raster(tmp_path / "a.tif", np.array([[2.0, 3.0]]), pixel=1)}}
    case = lvfem.Case(
        unit_box("quadrilateral", 2), lone(1, growth="-(abs(t - sown) < 1)"), 1, parameters=dates
    )
    with pytest.warns(lvfem.LvfemWarning, match="growth jumps at times that cannot all be found"):
        lvfem.Simulation(case).close()


def test_a_function_may_fail_at_a_time_that_no_step_asks_for():
    def growth(t):
        return 1 / (not 3.3 < t < 3.302)

    with pytest.warns(lvfem.LvfemWarning, match="pulse may be missed, since .*division by zero"):
        assert final(growth, scheme="positive", step=1, every=10) == pytest.approx(10)


def test_a_moving_patch_takes_few_steps():
    result = run("moving_patch")
    assert result.totals["u"][-1] == pytest.approx(8.497, rel=0.01)
    assert result.steps < 1000


@pytest.mark.collective
def test_a_moving_disc_takes_few_steps_and_keeps_its_area():
    # Diffusion is so fast that the density is even, and grows at the mean rate.
    species = lone(1, diffusion=1e4, growth="hypot(x - 3 - t, y - 3) < 2")
    result = lvfem.simulate(lvfem.Case(lvfem.Box([(0, 16), (0, 6)], [16, 6]), species, 10))
    assert math.log(result.totals["u"][-1] / 96) == pytest.approx(10 * 4 * np.pi / 96, rel=0.003)
    assert result.steps < 150


@pytest.mark.parametrize(
    ("strength", "integral"), [("1 + 99 * (3.3 < t < 3.31)", 10.99), ("1 + 0.01 * t", 10.5)]
)
def test_a_pulse_on_a_moving_patch_counts_in_full(strength, integral):
    species = lone(1, diffusion=1e4, growth=f"({strength}) * (abs(x - 3 - t) < 1)")
    result = lvfem.simulate(lvfem.Case(lvfem.Box([(0, 16)], [8]), species, 10))
    assert math.log(result.totals["u"][-1] / 16) == pytest.approx(integral / 8, rel=0.003)


@pytest.mark.parametrize(
    ("loss", "method"),
    [
        collective("365 * (abs(t - 4.321 - x / 6000) < 0.5 / 365)", {}),
        slow("100 * (abs(x - 600 * (t - 4.3)) < 3)", {}),
        ("10 * ((t - 0.3 - x / 6000) % 1 < 0.01)", {"scheme": "staggered", "step": 0.1}),
        ("2 * (0.3 < (t - x / 600) % 1 < 0.35)", {"scheme": "positive", "step": 0.25}),
    ],
)
@allow_long_step
def test_a_pulse_whose_date_depends_on_the_place_is_not_missed(loss, method):
    species = lone(1, diffusion=0.01, growth=f"-{loss}")
    result = lvfem.simulate(
        lvfem.Case(lvfem.Box([(0, 60)], [20]), species, 10, estimate=False, **method)
    )
    assert result.totals["u"][-1] == pytest.approx(60 / np.e, rel=0.01)
    assert result.steps < 1500


def test_a_short_smooth_pulse_whose_date_depends_on_the_place_is_reported():
    with pytest.warns(lvfem.LvfemWarning, match="a short pulse may be missed"):
        final("exp(-((t - 3.21 - x) / 1e-4)^2)", scheme="positive", step=1)
