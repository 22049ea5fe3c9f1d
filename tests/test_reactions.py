"""Reactions that are formulas, against known numbers and against solvers that share no code."""

import json

import line_solver
import numpy as np
import pixel_solver
import pytest
from landscapes import write_raster
from scipy.integrate import solve_ivp
from support import allow_coarse_grid, allow_long_step, cli, collective, orders, slow

import lvfem
from lvfem import Box, Case, Species
from lvfem.case.case import document_of
from lvfem.case.plan import make_plan
from lvfem.model.reaction.lotka_volterra import LotkaVolterraReaction

SCHEMES = [
    {},
    {"scheme": "staggered", "step": 0.05},
    {"scheme": "imex", "step": 0.05},
    {"scheme": "positive", "step": 0.05},
]
every_scheme = pytest.mark.parametrize(
    "method", SCHEMES, ids=[method.get("scheme", "adaptive") for method in SCHEMES]
)
POINT = Box([(0, 1)], [2])


def line(length, per_unit=1):
    return Box([(0, length)], [round(length * per_unit)])


def front_speed(species, length, first, last, **options):
    """From the growth of the last species' total, which leaves a density of 1 behind."""
    case = Case(line(length, 2), species, last, times=[first], degree=2, **options)
    totals = lvfem.simulate(case).totals[species[-1].name]
    return (totals[-1] - totals[-2]) / (last - first)


def reaction_of(species, **parameters):
    case = Case(POINT, species, 1, parameters=parameters)
    return make_plan(document_of(case)).community.reaction


@every_scheme
def test_an_allee_front_has_its_exact_speed(method):
    formula = "u * (1 - u) * (u - 0.2)"
    species = [Species("u", diffusion=1, reaction=formula, initial="1 / (1 + exp(x - 10))")]
    speed = front_speed(species, 40, 15, 25, **method)
    assert speed == pytest.approx(np.sqrt(2) * 0.3, rel=0.005)


@pytest.mark.collective
def test_a_gene_drive_stands_still_at_its_known_cost():
    formula = "s * q * (1 - q) * (q - (2 * s - 1) / s) / (1 - s + s * (1 - q)^2)"
    species = [Species("q", diffusion=1, reaction=formula, initial="1 / (1 + exp(x - 20))")]
    costs = [0.69, 0.70]
    speeds = [front_speed(species, 40, 40, 60, parameters={"s": cost}) for cost in costs]
    assert np.interp(0, speeds[::-1], costs[::-1]) == pytest.approx(0.69653, rel=5e-4)


TWO_STAGES = [
    Species("J", reaction="2 * A - 1.5 * J", initial=0),
    Species("A", diffusion=1, reaction="J - 0.5 * A - A^2", initial="exp(-x^2)"),
]


def test_two_stages_spread_at_their_joint_speed():
    times = np.array([100, 200, 400])
    totals = lvfem.simulate(Case(line(520), TWO_STAGES, 400, times=times)).totals["A"][1:]
    # The front is at c t − b log t + a, and leaves 5/6 behind it.
    speed, _, _ = np.linalg.solve(np.c_[times, np.log(times), np.ones(3)], totals * 6 / 5)
    assert speed == pytest.approx(1.19341, rel=0.005)


def equilibria(here, species, parameters=""):
    (here / "case.toml").write_text(
        "habitat = { bounds = [[0, 1]], cells = [4] }\ntime.end = 1\n" + parameters + species
    )
    done = cli("equilibria", "case.toml", "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["equilibria"]


def test_equilibria_finds_the_joint_speed_of_two_stages(here):
    empty, full = equilibria(
        here,
        """
        species.J = { reaction = "2 * A - 1.5 * J", initial = 0 }
        species.A = { diffusion = 1, reaction = "J - 0.5 * A - A^2", initial = 1 }
        """,
    )
    assert [item["speed"] for item in empty["invasions"]] == pytest.approx([1.19341] * 2, rel=1e-5)
    assert full["densities"] == pytest.approx({"J": 10 / 9, "A": 5 / 6})
    assert full["stability"] == "stable"


def test_equilibria_finds_all_three_states_of_an_allee_effect(here):
    text = 'species.u = { diffusion = 1, reaction = "u * (500 - u) * (u - 3)", initial = 1 }'
    states = equilibria(here, text)
    assert [state["densities"]["u"] for state in states] == pytest.approx([0, 3, 500])
    assert [state["stability"] for state in states] == ["stable", "unstable", "stable"]


@pytest.mark.parametrize("ratio", [8.56, 8.57])
def test_equilibria_finds_the_onset_of_turing_patterns(here, ratio):
    (state,) = equilibria(
        here,
        f"""
        species.u = {{ diffusion = 1, reaction = "0.1 - u + u^2 * v", initial = 1 }}
        species.v = {{ diffusion = {ratio}, reaction = "0.9 - u^2 * v", initial = 1 }}
        """,
    )
    assert state["forms_patterns"] == (ratio > 8.56763)
    if state["forms_patterns"]:
        assert state["pattern"]["wavenumber"] ** 2 == pytest.approx(0.34164, rel=0.001)


def rate_of_change(case, name, measure):
    """How fast the logarithm of a measure of the density grows over the second half of a run."""
    result = lvfem.simulate(case)
    middle, end = (measure(result.density(name, time=time)) for time in result.times[-2:])
    return np.log(end / middle) / np.diff(result.times)[-1]


@allow_coarse_grid
def test_a_turing_wave_starts_to_grow_at_the_known_ratio():
    k = np.sqrt(0.34164)
    ratios = [8.5, 8.65]
    rates = []
    for ratio in ratios:
        species = [
            Species("u", diffusion=1, reaction="0.1 - u + u^2 * v", initial=f"1 + cos({k}*x)/1e3"),
            Species("v", diffusion=ratio, reaction="0.9 - u^2 * v", initial=0.9),
        ]
        case = Case(Box([(0, np.pi / k)], [12]), species, 40, times=[20], tolerance=1e-8)
        rates.append(rate_of_change(case, "u", np.ptp))
    assert np.interp(0, rates, ratios) == pytest.approx(8.56763, rel=0.001)


@pytest.mark.slow
def test_a_moving_patch_sustains_a_population_from_its_known_length():
    lengths = [2.0, 2.2]
    rates = []
    for length in lengths:
        formula = f"where(abs(x - 15 - t) < {length / 2}, 1, -1) * u"
        species = [Species("u", diffusion=1, reaction=formula, initial="gaussian(15, 1)")]
        rates.append(rate_of_change(Case(line(45, 5), species, 20, times=[10]), "u", np.sum))
    assert np.interp(0, rates, lengths) == pytest.approx(2.10557, rel=0.005)


def random_community(seed):
    """Formulas with saturation, Allee effects, sources and seasons; and the same in NumPy."""
    random = np.random.default_rng(seed)
    a, b, c, d, e, f, g = random.uniform(0.2, 1, 7).round(3)
    formulas = [
        f"u * (1 - u) * (u + {a - 0.5}) * (2 + sin({b} * x + t)) - {c} * u * v / (1 + {d} * u)",
        f"{e} * w - {f} * v * sqrt(1 + v)",
        f"{c} * u * v / (1 + {d} * u) - {e} * w + {g / 20} * exp(-w)",
    ]

    def reaction(densities, x, t):
        u, v, w = densities
        eaten = c * u * v / (1 + d * u)
        return [
            u * (1 - u) * (u + a - 0.5) * (2 + np.sin(b * x + t)) - eaten,
            e * w - f * v * np.sqrt(1 + v),
            eaten - e * w + g / 20 * np.exp(-w),
        ]

    diffusion = [*random.uniform(0.3, 2, 2), 0.0]
    starts = ["exp(-x^2 / 30)", "0.3 + 0.2 * cos(pi * x / 10)", 0]
    parts = zip("uvw", diffusion, formulas, starts, strict=True)
    species = [Species(n, diffusion=D, reaction=F, initial=start) for n, D, F, start in parts]
    x = line_solver.centres(20, 800)
    start = [np.exp(-(x**2) / 30), 0.3 + 0.2 * np.cos(np.pi * x / 10), 0 * x]
    return species, x, line_solver.solve(reaction, diffusion, start, 20, (0, 6))


@allow_coarse_grid
@pytest.mark.parametrize("seed", [collective(0), *map(slow, range(1, 6))])
def test_random_reactions_agree_with_scipy_under_every_scheme(seed):
    species, x, expected = random_community(seed)
    for method in SCHEMES:
        result = lvfem.simulate(Case(line(20, 2), species, 6, degree=2, **method))
        for name, density in zip("uvw", expected, strict=True):
            found = result.density(name, x[:, None])
            assert np.abs(found - density).max() < 0.005 * density.max(), (method, name)


@allow_coarse_grid
@pytest.mark.parametrize("scheme", ["staggered", "imex", "positive", "adaptive"])
def test_each_scheme_keeps_its_order_with_sources_and_seasons(scheme):
    species = [
        Species(
            "u", diffusion=1, reaction="0.3 + sin(t)^2 - u * v / (1 + u)", initial="2 + cos(x)"
        ),
        Species("v", diffusion=0.1, reaction="u^2 / 5 - v^1.5", initial=1),
    ]
    # The tolerance is so loose that the given step decides.
    options = {"tolerance": 0.1} if scheme == "adaptive" else {}
    options |= {"scheme": scheme, "solver_tolerance": 1e-14, "degree": 1}
    steps = [0.08, 0.04, 0.02] if scheme == "adaptive" else [0.04, 0.02, 0.01]
    finals = [
        lvfem.simulate(Case(Box([(0, np.pi)], [4]), species, 8, step=step, **options)).density("v")
        for step in steps
    ]
    (order,) = orders(np.abs(np.diff(finals, axis=0)).max(axis=1))
    assert order == pytest.approx(4 if scheme == "adaptive" else 2, abs=0.3)


@allow_coarse_grid
@pytest.mark.parametrize(
    ("rate", "options", "most_steps"),
    [
        (1e3, {}, 250),
        collective(1e3, {"lumped": False}, 100),
        collective(1e6, {}, 200),
    ],
)
def test_a_fast_exchange_does_not_make_the_steps_short(rate, options, most_steps):
    species = [
        Species("a", diffusion=1, reaction="a * (1 - a - b) + k * (b - a)", initial="exp(-x^2/4)"),
        Species("b", diffusion=0.1, reaction="k * (a - b)", initial=0),
    ]
    result = lvfem.simulate(Case(line(30, 2), species, 10, parameters={"k": rate}, **options))

    def reaction(densities, x, t):
        a, b = densities
        return [a * (1 - a - b) + rate * (b - a), rate * (a - b)]

    x = line_solver.centres(30, 1200)
    a, _ = line_solver.solve(reaction, [1, 0.1], [np.exp(-(x**2) / 4), 0 * x], 30, (0, 10))
    assert result.totals["a"][-1] == pytest.approx(30 * a.mean(), rel=0.001)
    assert result.steps < most_steps


@allow_coarse_grid
@pytest.mark.parametrize("lumped", [True, False])
def test_a_stiff_reaction_keeps_its_fixed_densities(lumped):
    boundary = {"left": {"density": "1 + sin(t)"}}
    species = [
        Species("a", diffusion=1, reaction="1e4 * (b - a)", initial=1, boundary=boundary),
        Species("b", diffusion=0, reaction="1e4 * (a - b)", initial=1),
    ]
    result = lvfem.simulate(Case(line(10, 2), species, 4, lumped=lumped))
    # Half of the individuals move at any time.
    alone = [Species("a", diffusion=0.5, reaction=0, initial=1, boundary=boundary)]
    expected = lvfem.simulate(Case(line(10, 2), alone, 4, lumped=lumped))
    assert result.density("b") == pytest.approx(expected.density("a"), abs=5e-4)


@every_scheme
def test_a_frequency_is_0_where_nobody_is(method):
    start = "0.2 * (x < 3)"
    species = [
        Species("w", reaction="w * w / (w + d) - w * (w + d)", initial=start),
        Species("d", reaction="d + w * d / (w + d) - d * (w + d)", initial=start),
    ]
    result = lvfem.simulate(Case(line(10), species, 2, lumped=True, **method))

    def slope(t, u):
        w, d = u
        return [w * w / (w + d) - w * (w + d), d + w * d / (w + d) - d * (w + d)]

    expected = solve_ivp(slope, (0, 2), [0.2, 0.2], rtol=1e-9).y[:, -1]
    assert [result.density(name, [[1.0]])[0] for name in "wd"] == pytest.approx(expected, rel=0.005)
    assert result.density("d", [8.0]) == pytest.approx(0, abs=1e-3)


@allow_coarse_grid
@allow_long_step
@pytest.mark.parametrize("step", [0.5, 50])
def test_positive_stays_positive_at_any_step(step):
    species = [
        Species(
            "u", diffusion=1, reaction="u * (1 - u) - 30 * u * v / (0.01 + u)", initial="x < 5"
        ),
        Species("v", diffusion=9, reaction="3 * u * v / (0.01 + u) - sqrt(v)", initial="x > 3"),
    ]
    result = lvfem.simulate(Case(line(20), species, 100, step=step, every=step, scheme="positive"))
    assert min(result.minima[name].min() for name in "uv") >= 0


@pytest.mark.collective
def test_positive_refuses_to_take_from_an_empty_population():
    species = [Species("u", diffusion=1, reaction="u - 0.1 * (x > 7)", initial=1)]
    with pytest.raises(lvfem.InputError, match=r"species.u.reaction.*x = (7|8|9)"):
        lvfem.simulate(Case(line(10), species, 1, step=0.1, scheme="positive"))


@allow_coarse_grid
@pytest.mark.parametrize("formula", ["5 * u * (1 - u^2)", "5 * sqrt(u) * u - u^3"])
def test_an_undershoot_never_grows(formula):
    with lvfem.Simulation(
        Case(POINT, [Species("u", reaction=formula, initial=0)], 5)
    ) as simulation:
        simulation.state.densities[0] = [1, 1, 1, -1e-3, -1e-3]
        simulation.advance(5)
        assert simulation.state.densities.min() >= -1e-3


def test_lotka_volterra_as_a_formula_runs_the_built_in_code():
    species = [
        Species("u", reaction="r * u * (1 - (u + 0.3 * v) / 2)", initial=1),
        Species("v", diffusion=1, growth=1, competition={"v": 1, "u": 2}, initial=1),
    ]
    assert isinstance(reaction_of(species, r="1 + x"), LotkaVolterraReaction)


def test_generated_code_holds_no_name_and_no_value_of_the_users():
    def code(name, parameter, value):
        formula = f"{name} * ({name} - {parameter}) / (1 + 0.4321 * {name})"
        return reaction_of([Species(name, reaction=formula, initial=1)], **{parameter: value})

    assert code("system", "main", 1).c_source() == code("vole", "a", 0.37).c_source()
    assert "4321" not in code("u", "a", 2).c_source()


@allow_coarse_grid
@pytest.mark.parametrize(
    ("formula", "growth"),
    [
        ("u * (1 - u / K) * (u + 1)", lambda u, K: (1 - u / K) * (u + 1)),
        ("2 * u / (1 + u / K) - u", lambda u, K: 2 / (1 + u / K) - 1),
    ],
)
def test_a_map_finer_than_the_cells_counts_pixel_by_pixel(shared_path, formula, growth):
    capacity = np.where(np.random.default_rng(0).random((64, 64)) < 0.2, 0.05, 5.0)
    path = write_raster(shared_path / "capacity.tif", capacity, pixel=1 / 64)
    species = [Species("u", diffusion=10, reaction=formula, initial=0.1)]
    case = Case(Box([(0, 1), (0, 1)], [2, 2]), species, 3, parameters={"K": {"file": path}})
    # Diffusion is so fast that the density is even.
    mixed = solve_ivp(lambda t, u: u * growth(u, capacity).mean(), (0, 3), [0.1], rtol=1e-8)
    total = pixel_solver.total(mixed.y[0, -1], 1)
    assert lvfem.simulate(case).totals["u"][-1] == pytest.approx(total, rel=0.002)


def test_a_python_function_of_the_densities_is_the_same_as_its_formula():
    def total(reaction):
        species = [Species("u", diffusion=1, reaction=reaction, initial="exp(-x^2 / 9)")]
        return lvfem.simulate(Case(line(10), species, 3, parameters={"a": 0.1})).totals["u"][-1]

    in_python = total(lambda u, a, x: u * (u - a) * np.exp(-u * x / 9) - u**3)
    assert in_python == pytest.approx(total("u * (u - a) * exp(-u * x / 9) - u^3"), rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reaction": "u", "growth": 1}, "Remove one of the two"),
        ({"reaction": "u * (1 - uu)"}, 'Did you mean "u"'),
        ({"reaction": "u", "diffusion": "u"}, "cannot read the density"),
        ({"reaction": "log(u)", "initial": "x > 0.5"}, "species.u.reaction"),
        ({"reaction": "gaussian(u, 1)"}, "cannot read a density"),
    ],
)
def test_mistakes_in_a_reaction_are_named(keys, words):
    with pytest.raises(lvfem.InputError, match=words):
        reaction_of([Species("u", **({"initial": 1} | keys))])


def test_equilibria_takes_logistic_prey_beside_a_formula(here):
    *_, both = equilibria(
        here,
        """
        species.S = { diffusion = 1, reaction = "-2 * S * I + S", initial = 1 }
        species.I = { diffusion = 1, reaction = "S * I / (1 + I) - I", initial = 1 }
        """,
    )
    assert both["densities"] == pytest.approx({"S": 1.5, "I": 0.5})


def test_equilibria_sees_that_two_sexes_grow_only_together(here):
    empty, _ = equilibria(
        here,
        """
        species.m = { diffusion = 1, reaction = "2 * m * f / (m + f) - 0.3 * m - m^2", initial = 1 }
        species.f = { diffusion = 1, reaction = "2 * m * f / (m + f) - 0.3 * f - f^2", initial = 1 }
        """,
    )
    assert empty["stability"] == "unstable"
    assert [(item["outcome"], item["speed"]) for item in empty["invasions"]] == [
        ("invades", None)
    ] * 2


def test_a_map_of_many_values_counts_within_a_saturating_term(shared_path):
    crowding = np.random.default_rng(0).lognormal(0, 2, (64, 64))
    path = write_raster(shared_path / "crowding.tif", crowding, pixel=1 / 64)
    species = [Species("u", diffusion=50, reaction="u * (3 * exp(-u * H) - 1)", initial=0.1)]
    case = Case(Box([(0, 1), (0, 1)], [2, 2]), species, 5, parameters={"H": {"file": path}})
    mixed = solve_ivp(
        lambda t, u: u * (3 * np.exp(-u * crowding).mean() - 1), (0, 5), [0.1], rtol=1e-8
    )
    assert lvfem.simulate(case).totals["u"][-1] == pytest.approx(mixed.y[0, -1], rel=0.01)


@pytest.mark.slow
def test_a_threshold_that_keeps_the_steps_short_is_named():
    species = [Species("u", diffusion=1, reaction="u * (1 - u) - 2 * u * (u > 0.4)", initial=0.3)]
    with lvfem.Simulation(Case(line(2), species, 100), quiet=True) as simulation:
        for _ in range(2000):
            simulation.step()
        assert "species.u.reaction jumps as a density changes" in simulation.warnings[-1]
