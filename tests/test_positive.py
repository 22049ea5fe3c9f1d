"""What the positive scheme promises, on random communities and badly distorted meshes."""

import inspect

import numpy as np
import pytest
from support import (
    COMM,
    allow_coarse_grid,
    allow_long_step,
    community,
    errors,
    fisher_front,
    jumbled_mesh,
    lone,
    orders,
    unit_box,
)

import lvfem
from lvfem.schemes.positive.limiter import Limiter


class Extremes(lvfem.Observer):
    lowest = np.inf
    highest = -np.inf

    def on_step(self, state):
        lowest, highest = state.extremes()
        self.lowest = np.minimum(lowest, self.lowest)
        self.highest = np.maximum(highest, self.highest)


def run(habitat, species, step, steps, observers=(), **options):
    case = lvfem.Case(habitat, species, step * steps, step=step, scheme="positive", **options)
    return lvfem.simulate(case, observers=observers)


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize("seed", range(16))
@allow_coarse_grid
@allow_long_step
def test_competitors_keep_their_bounds_at_any_step(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 6)
    step = random.choice([0.01, 1, 20])
    growth = random.uniform(-0.3, 1, count)
    matrix = random.uniform(0, 2, (count, count)) + 0.2 * np.eye(count)
    starts = [f"2 * (noise({seed + k}, 0.2) > 0.6) * noise({k})" for k in range(count)]
    edges = [
        random.choice([None, {"left": {"density": 0.5}}, {"all": {"loss": 1}}])
        for _ in range(count)
    ]
    species = community(10 ** random.uniform(-5, 0, count), growth, matrix, starts, edges)
    cell_type, degree = [("triangle", 1), ("quadrilateral", 1), ("quadrilateral", 3)][seed % 3]
    seen = Extremes()
    run(jumbled_mesh(cell_type, 9, seed), species, step, 6, [seen], degree=degree)
    assert (seen.lowest >= 0).all()
    assert (seen.highest <= np.maximum(growth / np.diag(matrix), 2) * (1 + 1e-12)).all()


@pytest.fixture
def limited(monkeypatch):
    """For each diffusion step so far, whether the limiter changed its result on any rank."""
    changes = []
    bounded = Limiter.bounded

    def watched(*arguments, **named):
        before = inspect.getcallargs(bounded, *arguments, **named)["high"].copy()
        after = bounded(*arguments, **named)
        changes.append(COMM.allreduce(np.count_nonzero(after != before)) > 0)
        return after

    monkeypatch.setattr(Limiter, "bounded", watched)
    return changes


def check_mass_and_bounds(cell_type, start, step):
    habitat = unit_box(cell_type, 5) if cell_type == "tetrahedron" else jumbled_mesh(cell_type, 14)
    seen = Extremes()
    result = run(habitat, lone(start), step, 5, [seen], solver_tolerance=1e-12)
    assert seen.lowest >= 0
    assert seen.highest <= 1 + 1e-12
    assert result.totals["u"][-1] == pytest.approx(result.totals["u"][0], rel=1e-10)


@pytest.mark.collective
@pytest.mark.parametrize("step", [1e-5, 1e-3, 0.1, 20])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron"])
def test_mass_is_kept_at_any_step(cell_type, step):
    check_mass_and_bounds(cell_type, "(noise(1) > 0.9) + (x > 0.7 and noise(1) <= 0.9)", step)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("cell_type", "step"),
    [
        # Short steps undershoot beside a spike, where distorted cells make K far from monotone.
        ("triangle", 1e-5),
        ("quadrilateral", 1e-5),
        # Long steps turn the spike itself over, on any mesh.
        ("triangle", 0.02),
        ("quadrilateral", 0.02),
        ("tetrahedron", 0.1),
    ],
)
def test_mass_is_kept_while_the_limiter_works(cell_type, step, limited):
    check_mass_and_bounds(cell_type, "noise(1) > 0.97", step)
    assert any(limited)


@pytest.mark.parametrize("step", [0.1, 20])
@allow_long_step
def test_a_uniform_equilibrium_stays_put(step):
    matrix = np.array([[1, 0.3, 0.2], [0.4, 1.1, 0.3], [0.1, 0.5, 0.9]])
    state = np.linalg.solve(matrix, [1, 0.8, 0.9])
    result = run(
        jumbled_mesh("triangle", 6), community([1, 0.1, 0], [1, 0.8, 0.9], matrix, state), step, 10
    )
    for name, density in zip(result.names, state, strict=True):
        assert result.density(name) == pytest.approx(density, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_it_converges_in_space_on_distorted_meshes_where_the_density_touches_zero(cell_type):
    def exact(x, y, t=0.004):
        return np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / (4 * (t + 0.001))) * 0.001 / (t + 0.001)

    found = [
        errors(
            run(
                jumbled_mesh(cell_type, n), lone(lambda x, y: exact(x, y, 0)), 0.016 / n, n // 4
            ).function("u"),
            exact,
        )[0]
        for n in (32, 128)
    ]
    assert orders(found)[0] / 2 > 1.7


def test_its_front_has_the_right_speed():
    speed, ahead, _ = fisher_front(scheme="positive", step=0.25, degree=2)
    assert speed == pytest.approx(1.988, rel=0.005)
    assert ahead < 1e-20


def test_growth_without_bound_is_stopped():
    with pytest.raises(lvfem.RunError, match='"u" grows without bound'):
        run(unit_box("interval", 2), lone(1, growth=1, crowding=-1), 1, 2)


@pytest.mark.parametrize(
    ("options", "key"), [({"lumped": False}, "method.lumped"), ({"degree": 2}, "method.degree")]
)
def test_what_it_cannot_do_is_refused_by_name(options, key):
    with pytest.raises(lvfem.InputError, match=f"{key}: the positive scheme"):
        run(unit_box("triangle", 2), lone(1), 1, 1, **options)
