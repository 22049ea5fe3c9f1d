"""Estimates, intervals and scores, against regressions and solvers of the tests' own."""

import warnings
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from scipy import optimize, stats
from simulated_records import (
    YEARS,
    front,
    front_file,
    uniform_case,
    uniform_records,
    write_records,
)
from support import COMM, slow

import lvfem

BOUNDS = {"r": [0.01, 2], "n0": [0.01, 100]}
TRUTH = {"D": 2, "r": 0.8, "seen": 20}


def fitted(case, **options):
    """The fit, whose warnings are for the test to look at."""
    with warnings.catch_warnings(action="ignore", category=lvfem.LvfemWarning):
        return lvfem.fit(case, **options)


def says(found, words):
    return any(words in warning for warning in found.warnings)


def holds(found, truth, slack=1.5):
    """Whether each interval, widened by a factor, holds the true value."""
    return all(
        slack * (one.low - one.estimate)
        < truth[name] - one.estimate
        < slack * (one.high - one.estimate)
        for name, one in found.parameters.items()
    )


DRAWS = {
    "normal": (lambda rng, u: rng.normal(u, 0.7), lambda n, u, s: stats.norm.logpdf(n, u, s)),
    "lognormal": (
        lambda rng, u: rng.lognormal(np.log(u), 0.4),
        lambda n, u, s: stats.lognorm.logpdf(n, s, scale=u),
    ),
    "poisson": (lambda rng, u: rng.poisson(u), lambda n, u, s: stats.poisson.logpmf(n, u)),
    "negative_binomial": (
        lambda rng, u: rng.negative_binomial(3, 3 / (3 + u)),
        lambda n, u, k: stats.nbinom.logpmf(n, k, k / (k + u)),
    ),
    "binomial": (
        lambda rng, u: rng.binomial(5, u / (4 + u)),
        lambda n, u, s: stats.binom.logpmf(n, 5, u / (4 + u)),
    ),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_a_uniform_population_gives_the_estimates_and_intervals_of_its_regression(kind, tmp_path):
    draw, log_likelihoods = DRAWS[kind]
    rng, x, years, densities = uniform_records()
    values = draw(rng, densities)
    file = write_records(tmp_path / "a.csv", x=x, year=years, n=values)
    keys = {"trials": 5, "mean": "u / (4 + u)"} if kind == "binomial" else {}
    found = lvfem.fit(uniform_case(file, kind, BOUNDS, **keys))

    def best_at(r):
        def misfit(logs):
            return -log_likelihoods(values, np.exp(logs[0] + r * years), np.exp(logs[1])).sum()

        return -optimize.minimize(misfit, [0.7, 0]).fun

    top = optimize.minimize_scalar(lambda r: -best_at(r), bounds=(0.1, 0.3))
    r = found.parameters["r"]
    assert found.log_likelihood == pytest.approx(-top.fun, abs=0.01)
    assert found.aic == pytest.approx(2 * top.fun + 2 * (2 + len(found.noise)), abs=0.02)
    assert len(found.noise) == (kind not in ("poisson", "binomial"))
    assert r.estimate == pytest.approx(top.x, abs=0.03 * (r.high - r.low))
    assert [-top.fun - best_at(end) for end in (r.low, r.high)] == pytest.approx(
        [1.92] * 2, rel=0.08
    )
    assert -0.99 < found.correlations["r"]["n0"] < -0.7


def test_few_counts_get_lopsided_intervals_from_the_profile(tmp_path):
    file = write_records(tmp_path / "a.csv", x=5, year=0, n=[0, 0, 1, 0])
    n0 = lvfem.fit(uniform_case(file, "poisson", {"n0": [1e-4, 100]})).parameters["n0"]
    exact = [
        optimize.brentq(lambda m: m - 1 - np.log(m) - 1.92, *ends) for ends in ((1e-4, 1), (1, 9))
    ]
    assert n0.method == "profile"
    assert [4 * n0.low, 4 * n0.high] == pytest.approx(exact, rel=0.03)


def test_no_sightings_leave_a_side_open_and_the_estimate_on_its_bound(tmp_path):
    file = write_records(tmp_path / "a.csv", x=5, year=0, n=[0] * 10)
    found = fitted(uniform_case(file, "poisson", {"n0": [0, 100]}))
    n0 = found.parameters["n0"]
    assert (n0.estimate, n0.low, n0.is_on_bound) == (0, None, True)
    assert n0.high == pytest.approx(0.192, rel=0.03)
    assert says(found, "n0 lies on its lower bound")


def test_a_product_that_alone_is_known_is_named(tmp_path):
    rng, x, years, densities = uniform_records()
    file = write_records(tmp_path / "a.csv", x=x, year=years, n=rng.poisson(densities))
    bounds = BOUNDS | {"seen": [0.01, 100]}
    found = fitted(uniform_case(file, "poisson", bounds, guess={"seen": 3}, mean="seen * u"))
    assert says(
        found, "n0 and seen are not known apart: the records fix only the combination n0 * seen = "
    )
    for name in ("n0", "seen"):
        assert (found.parameters[name].low, found.parameters[name].high) == (None, None)
    assert found.parameters["r"].low < 0.2 < found.parameters["r"].high < 0.25


def test_parameters_that_only_the_records_use_need_no_new_run(tmp_path):
    rng, x, years, densities = uniform_records()
    file = write_records(tmp_path / "a.csv", x=x, year=years, n=rng.poisson(densities))
    keys = {"guess": {"r": 0.2, "seen": 0.1}, "mean": "seen * u", "fit": {"profiles": True}}
    found = lvfem.fit(uniform_case(file, "poisson", {"seen": [0.01, 100]}, **keys))
    assert holds(found, {"seen": 2})
    assert len(found.parameters["seen"].profile) >= 5
    # One from afar, one for the frozen steps, and one on the finer grid.
    assert found.runs == 3


def test_a_trial_that_blows_up_is_a_poor_fit(tmp_path):
    rng, x, years, _ = uniform_records()
    file = write_records(
        tmp_path / "a.csv", x=x, year=years, n=rng.poisson(20 / (1 - 0.08 * years))
    )
    species = {"growth": None, "competition": None, "reaction": "r * u**2"}
    keys = {"species": species, "guess": {"r": 0.5}, "mean": "20 * u"}
    found = lvfem.fit(
        replace(uniform_case(file, "poisson", {"r": [0.01, 2]}, **keys), tolerance=None)
    )
    assert found.failed_runs > 0
    assert holds(found, {"r": 0.08})


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (lambda rng, x, t: rng.gamma(2, 0.5, len(x)), "overdispersed"),
        (lambda rng, x, t: 1 + 0.25 * np.sin(x), "cluster in space,"),
        (lambda rng, x, t: 1 + 0.25 * np.sin(2 * t), "cluster in time,"),
    ],
)
def test_scatter_that_the_model_does_not_allow_for_is_reported(tmp_path, factor, words):
    rng, x, years, densities = uniform_records(count=1000)
    counts = rng.poisson(densities * factor(rng, x, years))
    file = write_records(tmp_path / "a.csv", x=x, year=years, n=counts)
    assert says(fitted(uniform_case(file, "poisson", BOUNDS)), words)


def test_later_records_never_touch_the_fit_and_a_rival_that_wins_is_named(tmp_path):
    rng, x, years, densities = uniform_records(count=600)
    counts = rng.poisson(densities)
    is_later = years > 6
    stalled = np.where(is_later, rng.poisson(2 * np.exp(1.2), len(x)), counts)
    fits = []
    for values in (counts, stalled):
        file = write_records(tmp_path / "a.csv", x=x, year=years, n=values)
        fits.append(fitted(uniform_case(file, "poisson", BOUNDS, fit={"until": 6})))
    growing, stopped = fits
    assert growing.parameters == stopped.parameters
    expected = growing.estimates["n0"] * np.exp(growing.estimates["r"] * years[is_later])
    score = growing.held_out.sets["counts"]
    assert score.records == is_later.sum()
    assert score.log_likelihood == pytest.approx(
        stats.poisson.logpmf(counts[is_later], expected).sum()
    )
    assert score.observed_over_expected == pytest.approx(counts[is_later].sum() / expected.sum())
    assert score.log_likelihood > score.rivals["nothing changes"] + 50
    assert says(stopped, '"Nothing changes" has a log-likelihood')
    first, second = lvfem.compare(fits)
    assert (first.aic_above_best, second.aic_above_best) == (0, 0)
    assert second.held_out_below_best is None


def test_the_date_of_the_start_and_the_size_of_an_event_can_be_fitted(tmp_path):
    rng = np.random.default_rng(1)
    years = rng.uniform(4, 10, 400)
    densities = np.exp(0.3 * (years - 1.3)) * np.where(years > 6, 0.4, 1)
    file = write_records(tmp_path / "a.csv", x=5, year=years, n=rng.poisson(30 * densities))
    bounds = {"r": [0.01, 2], "came": [-3, 4], "left": [0, 1]}
    case = uniform_case(file, "poisson", bounds, guess={"came": -2, "left": 0.9}, mean="30 * u")
    cull = lvfem.Event("cull", times=[6], multiply={"u": "left"})
    found = lvfem.fit(replace(case, start="came", events=[cull], tolerance=None))
    assert holds(found, {"r": 0.3, "came": 1.3, "left": 0.4})


@pytest.mark.parametrize("factors", [(10, 0.1, 10), slow((0.1, 0.1, 0.1)), slow((10, 10, 0.1))])
def test_a_front_is_found_from_a_guess_ten_times_off(factors, tmp_path):
    guess = [f"parameters.{name}={f * TRUTH[name]}" for name, f in zip(TRUTH, factors, strict=True)]
    found = lvfem.fit(lvfem.load_case(front_file(tmp_path), set=[*guess, "fit.starts=2"]))
    assert found.converged
    assert holds(found, TRUTH)
    assert found.parameters["D"].high < 1.3 * found.parameters["D"].low


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["staggered", "imex", "positive"])
def test_fixed_steps_can_be_fitted_too(scheme, tmp_path):
    settings = [f"method.scheme={scheme}", "time.step=0.05", "habitat.cells=[240]"]
    assert holds(lvfem.fit(lvfem.load_case(front_file(tmp_path), set=settings)), TRUTH)


def test_a_grid_that_biases_the_estimates_warns(tmp_path):
    settings = ["habitat.cells=[30]", "method.degree=1"]
    found = fitted(lvfem.load_case(front_file(tmp_path), set=settings))
    assert says(found, "the grid biases the estimates")
    D = found.parameters["D"]
    assert abs(D.on_finer_grid - 2) < abs(D.estimate - 2)


@pytest.mark.slow
def test_auto_refines_until_the_grid_does_not_matter(tmp_path):
    file = front_file(tmp_path)
    settings = ["habitat.bounds=[[0, 2000]]", "habitat.cells=auto"]
    found = lvfem.fit(lvfem.load_case(file, set=settings))
    right = lvfem.fit(file).parameters["D"]
    assert found.grid.cell_size < 4
    assert found.estimates["D"] == pytest.approx(
        right.estimate, abs=0.15 * (right.high - right.low)
    )


@pytest.mark.slow
def test_arrivals_with_places_not_yet_reached_give_the_speed(tmp_path):
    rng = np.random.default_rng(2)
    x, densities = front()
    edges = [np.interp(-0.5, -row, x) for row in densities]
    places = rng.uniform(edges[0], 40, 150)
    far = YEARS[-1] + (places - edges[-1]) / (edges[-1] - edges[-2])
    dates = np.where(places < edges[-1], np.interp(places, edges, YEARS), far)
    dates += rng.normal(0, 1, len(places))
    first = np.where(dates < 10, dates.astype(str), "")
    write_records(tmp_path / "dates.csv", x=places, looked=10, first=first)
    keys = "{ file = 'dates.csv', kind = 'arrival', time = 'looked', value = 'first' }"
    settings = [f"observations.counts={keys}", "parameters.r=0.8"]
    removals = ["fit.parameters.seen", "parameters.seen", "fit.parameters.r"]
    found = lvfem.fit(lvfem.load_case(front_file(tmp_path), set=settings, unset=removals))
    assert holds(found, TRUTH)
    assert found.noise["counts.noise"].estimate == pytest.approx(1, abs=0.25)


@pytest.mark.collective
@pytest.mark.compares_ranks
def test_the_ranks_share_the_runs_and_give_the_same_answer(shared_path):
    if COMM.rank == 0:
        front_file(shared_path, count=150)
    COMM.barrier()
    case = lvfem.load_case(shared_path / "front.toml", set=["fit.until=9", "fit.starts=2"])
    together = fitted(case, out=shared_path / "together")
    alone = fitted(case, out=shared_path / f"alone{COMM.rank}", comm=MPI.COMM_SELF)
    for key in ("parameters", "held_out", "ensemble", "runs"):
        assert getattr(together, key) == getattr(alone, key)
    tables = [(found.folder / "forecast/bands.csv").read_text() for found in (together, alone)]
    assert tables[0] == tables[1]


@pytest.mark.collective
def test_a_fit_that_cannot_start_fails_on_every_rank(shared_path):
    if COMM.rank == 0:
        write_records(shared_path / "a.csv", x=5, year=[1, 2], n=1)
    COMM.barrier()
    with pytest.raises(lvfem.RunError, match=r"first guess fails.*gives no number"):
        lvfem.fit(uniform_case(shared_path / "a.csv", "normal", BOUNDS, mean="sqrt(-u)"))


@pytest.mark.parametrize("looked", [20, 6])
def test_arrivals_up_to_a_date_are_not_biased_by_leaving_out_the_rest(tmp_path, looked):
    rng = np.random.default_rng(0)
    logs = rng.uniform(0.5, 3, 3000)
    dates = logs / 0.3 + rng.normal(0, 2, len(logs))
    # One place was given up early.
    looks = np.append(1, np.full(len(logs) - 1, looked))
    first = np.where((dates < looks) & (looks > 1), dates.astype(str), "")
    file = write_records(tmp_path / "a.csv", x=5, year=looks, n=first, level=np.exp(logs))
    keys = {"threshold": "level", "fit": {"until": 6}}
    case = replace(uniform_case(file, "arrival", {"r": [0.01, 2]}, **keys), end=20, tolerance=None)
    found = fitted(case)
    assert holds(found, {"r": 0.3})
    assert not says(found, "cluster") and not says(found, "overdispersed")


@pytest.mark.slow
def test_the_date_of_an_event_between_two_surveys_spoils_no_other_interval(tmp_path):
    rng = np.random.default_rng(0)
    years = rng.integers(0, 6, 300) * 2.0
    densities = 10 * np.exp(0.2 * years) * np.where(years > 6.3, 0.3, 1)
    file = write_records(tmp_path / "a.csv", x=5, year=years, n=rng.poisson(densities))
    bounds = BOUNDS | {"when": [1, 9.5], "left": [0, 1]}
    keys = {"guess": {"when": 3, "left": 0.5}, "fit": {"starts": 2}}
    cull = lvfem.Event("cull", times=["when"], multiply={"u": "left"})
    case = replace(uniform_case(file, "poisson", bounds, **keys), events=[cull], tolerance=None)
    found = fitted(case)
    when = found.parameters["when"]
    assert [when.low, when.high] == pytest.approx([6, 8], abs=0.1)
    assert holds(found, {"r": 0.2, "n0": 10, "left": 0.3, "when": 6.3})
