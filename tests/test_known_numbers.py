"""Results that theory, or an ODE solver, gives independently."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp, solve_ivp
from support import allow_coarse_grid, community, lone, nodal_error, slow, unit_box

import lvfem


@pytest.mark.parametrize(("length_over_critical", "survives"), [(0.99, False), (1.01, True)])
def test_the_smallest_viable_patch(length_over_critical, survives):
    length = length_over_critical * np.pi * np.sqrt(2 / 0.5)
    species = lone(
        f"1e-4 * sin(pi*x/{length})",
        diffusion=2,
        growth=0.5,
        crowding=1,
        boundary={"all": {"density": 0}},
    )
    totals = lvfem.simulate(
        lvfem.Case(lvfem.Box([(0, length)], [20]), species, 20, step=0.2, degree=2)
    ).totals["u"]
    assert (totals[-1] > totals[0]) == survives
    assert np.log(totals[-1] / totals[0]) / 20 == pytest.approx(
        0.5 * (1 - length_over_critical**-2), rel=0.02
    )


def steady_total():
    """The integral of u, where 0.15 u'' + u (2 + sin 2πx − u) = 0, by SciPy's collocation."""

    def slopes(x, unknowns):
        u, slope, _ = unknowns
        return [slope, -u * (2 + np.sin(2 * np.pi * x) - u) / 0.15, u]

    def conditions(left, right):
        return [left[1], right[1], left[2]]

    x = np.linspace(0, 1, 101)
    solution = solve_bvp(slopes, conditions, x, [2 + 0 * x, 0 * x, 2 * x], tol=1e-7)
    assert solution.success
    return solution.y[2, -1]


def test_uneven_resources_raise_the_total():
    species = lone(2, diffusion=0.15, growth="2 + sin(2*pi*x)", crowding=1)
    result = lvfem.simulate(lvfem.Case(unit_box("interval", 16), species, 10, step=0.02, degree=3))
    assert result.totals["u"][-1] == pytest.approx(steady_total(), abs=1e-5)
    assert result.totals["u"][-1] > 2.05


RING = 22.5
CYCLIC = np.array([[1, 5, 0.2], [0.2, 1, 5], [5, 0.2, 1]])


def speed_round_the_ring(before, after):
    """From a wave's values at evenly spaced points, five units of time apart."""
    turn = np.angle(np.fft.rfft(after)[1] / np.fft.rfft(before)[1]) / (2 * np.pi)
    return abs(turn) * RING / 5


@pytest.fixture(scope="module")
def spectral_speed():
    """The cyclic wave's speed by a Fourier method with 96 points. It is 1.58754."""
    x = np.arange(96) * RING / 96
    wavenumbers = 2 * np.pi * np.fft.rfftfreq(96, RING / 96)

    def rates(_, values):
        u = values.reshape(3, -1)
        diffusion = np.fft.irfft(-(wavenumbers**2) * np.fft.rfft(u))
        return np.ravel(diffusion + u * (1 - CYCLIC @ u))

    start = [0.2 * (1 + np.cos(2 * np.pi * (x / RING - i / 3))) for i in range(3)]
    path = solve_ivp(rates, (0, 300), np.ravel(start), t_eval=[295, 300], rtol=1e-7, atol=1e-10)
    return speed_round_the_ring(*path.y[:96].T)


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, 0.04])
def test_the_cyclic_waves_speed(step, spectral_speed):
    starts = [f"0.2 * (1 + cos(2*pi*(x/{RING} - {i}/3)))" for i in range(3)]
    species = community([1] * 3, [1] * 3, CYCLIC, starts)
    box = lvfem.Box([(0, RING)], [30], periodic=["x"])
    result = lvfem.simulate(lvfem.Case(box, species, 300, step=step, degree=4, times=[295]))
    x = np.arange(256) * RING / 256
    speed = speed_round_the_ring(result.density("u1", x, 295), result.density("u1", x, 300))
    assert spectral_speed == pytest.approx(1.58754, rel=1e-5)
    assert speed == pytest.approx(spectral_speed, rel=1e-3)


@pytest.mark.collective
def test_a_species_that_does_not_move_grows_logistically_in_place():
    species = lone("0.5 * patch(0.5, 0.5, 0.3)", diffusion=0, growth=1, crowding=1)
    result = lvfem.simulate(
        lvfem.Case(unit_box("quadrilateral", 8), species, 2, step=0.01, lumped=True)
    )
    start = result.density("u", time=0)
    assert start.max() == pytest.approx(0.5, abs=1e-3)
    logistic = start / (start + (1 - start) * np.exp(-2))
    assert result.density("u") == pytest.approx(logistic, abs=1e-5)
    has_no_cell_on_the_patch = np.hypot(*(result.points - 0.5).T) > 0.3 + np.sqrt(2) / 8
    assert not result.density("u")[has_no_cell_on_the_patch].any()


def follow_ode(growth, matrix, start, times):
    def rates(_, logarithms):
        return growth - matrix @ np.exp(logarithms)

    return np.exp(
        solve_ivp(rates, (0, times[-1]), np.log(start), t_eval=times, rtol=1e-11, atol=1e-11).y
    )


@pytest.mark.parametrize("step", [None, slow(0.02)])
@allow_coarse_grid
def test_a_uniform_start_follows_the_heteroclinic_cycle(step):
    matrix = np.array([[1, 0.6, 1.7], [1.7, 1, 0.6], [0.6, 1.7, 1]])
    start = [0.6, 0.3, 0.1]
    species = community([1, 0.1, 0.6], [1] * 3, matrix, start)
    result = lvfem.simulate(
        lvfem.Case(
            unit_box("quadrilateral", 2), species, 120, step=step, every=2, solver_tolerance=1e-12
        )
    )
    expected = follow_ode(np.ones(3), matrix, start, result.times)
    assert expected.min() < 1e-10
    assert set(expected.argmax(axis=0)) == {0, 1, 2}
    assert np.log(list(result.totals.values())) == pytest.approx(np.log(expected), abs=0.02)


@pytest.mark.collective
def test_32_species_with_prey_mutualists_and_hostile_land_follow_their_ode():
    random = np.random.default_rng(1)
    matrix = np.eye(32) + random.uniform(-0.03, 0.08, (32, 32))
    growth = random.uniform(-0.3, 1, 32)
    start = random.uniform(0.05, 0.5, 32)
    result = lvfem.simulate(
        lvfem.Case(
            unit_box("interval", 3), community(np.ones(32), growth, matrix, start), 1, step=0.02
        )
    )
    assert np.array(list(result.totals.values())) == pytest.approx(
        follow_ode(growth, matrix, start, result.times), rel=2e-4
    )


def test_capacity_is_the_other_way_to_say_competition():
    shared = {"diffusion": 0.1, "growth": "1 + x*t", "initial": "0.2 + x/2"}
    rival = lvfem.Species("v", diffusion=0.2, growth=1, capacity=1, initial=0.3)
    by_capacity = lvfem.Species("u", capacity="2 + x", relative_competition={"v": 0.5}, **shared)
    row = {"u": "(1 + x*t) / (2 + x)", "v": "0.5 * (1 + x*t) / (2 + x)"}
    first, second = (
        lvfem.simulate(lvfem.Case(unit_box("interval", 8), [species, rival], 1, step=0.1))
        for species in (by_capacity, lvfem.Species("u", competition=row, **shared))
    )
    assert first.density("u") == pytest.approx(second.density("u"), rel=1e-12)


@pytest.mark.parametrize("size", [1e-290, 1e200])
def test_densities_of_any_size_diffuse_alike(size):
    def run(scale):
        return lvfem.simulate(
            lvfem.Case(unit_box("interval", 8), lone(f"{scale} * (2 + cos(pi*x))"), 0.1, step=0.01)
        )

    assert nodal_error(run(size), "u", lambda x: size * run(1).density("u")) < 1e-9 * size


def test_a_species_can_die_out_altogether():
    result = lvfem.simulate(
        lvfem.Case(unit_box("interval", 4), lone("1 + x", growth=-1, diffusion=0.01), 800, step=1)
    )
    assert abs(result.totals["u"][-1]) < 1e-300
