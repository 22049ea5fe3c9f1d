"""The examples in demos/, run small."""

import re

import numpy as np
import pytest
from support import ROOT, allow_coarse_grid, allow_warning, cli, python

import lvfem


def run_example(name, *settings):
    return lvfem.simulate(lvfem.load_case(ROOT / "demos" / f"{name}.toml", set=settings))


@allow_coarse_grid
def test_greys_advance_at_their_known_speed():
    result = run_example(
        "invasion", "habitat.cells=[100, 1]", "species.grey.initial=10*exp(-x^2/200)"
    )
    x = np.linspace(0, 400, 4001)
    early, late = (x[result.density("grey", np.c_[x, 0 * x], time) > 1].max() for time in (30, 45))
    # A front from a patch lags its final speed by 1.5 √(D/r) / t.
    lag = 1.5 * np.sqrt(17.9 / (0.8 * 0.82)) * np.log(45 / 30) / 15
    assert (late - early) / 15 == pytest.approx(6.85 - lag, rel=0.015)


def test_the_slower_disperser_wins():
    totals = run_example("slow_disperser", "habitat.cells=[16, 16]").totals
    assert totals["fast"][0] == pytest.approx(10 * totals["slow"][0])
    assert totals["fast"][-1] < 0.01 * totals["slow"][-1]


def test_five_species_all_last_in_space():
    result = run_example(
        "five_species", "habitat.cells=[30, 30]", "habitat.bounds=[[0, 60], [0, 60]]", "time.end=70"
    )
    assert min(totals[-1] for totals in result.totals.values()) / 60**2 > 0.02


def test_the_scroll_has_all_three_species_on_its_axis():
    result = run_example(
        "scroll",
        "habitat.cells=[10, 10, 4]",
        "habitat.bounds=[[-10, 10], [-10, 10], [0, 8]]",
        "time.end=10",
    )
    # The uniform coexistence state is 1 / (1 + 0.5 + 2.5).
    assert [result.density(name, (0, 0, 4)) for name in result.names] == pytest.approx(
        [0.25] * 3, abs=0.03
    )


@pytest.mark.slow
def test_culling_keeps_natives_in_the_reserve():
    done = python(ROOT / "demos/cull.py")
    without, culled = map(int, re.findall(r"(\d+) natives", done.stdout))
    assert without < 5
    assert culled == pytest.approx(np.pi * 12**2, rel=0.4)


def test_only_the_large_release_passes_the_allee_threshold():
    regions = run_example("allee").measurements["regions"]
    assert regions["small_beetle_total"][-1] < 0.01 * regions["small_beetle_total"][0]
    assert regions["large_beetle_total"][-1] > 5 * regions["large_beetle_total"][0]


def test_rabies_travels_at_its_linear_speed():
    fronts = run_example("rabies", "time.end=15").measurements["fronts"]
    assert fronts["east_rabid_speed"][-1] == pytest.approx(2 * np.sqrt(60 * 8), rel=0.02)


@pytest.mark.parametrize(("cost", "spreads"), [(0.58, True), (0.72, False)])
def test_a_gene_drive_spreads_only_if_it_costs_little(cost, spreads):
    totals = run_example("gene_drive", f"parameters.cost={cost}").totals["drive"]
    assert (totals[-1] > 2 * totals[0]) == spreads


@pytest.mark.parametrize("name", ["britain.geojson", "britain_releases.csv"])
def test_the_package_has_the_same_map_as_the_examples(name):
    (example,) = (ROOT / "demos").rglob(name)
    assert (ROOT / "lvfem/case/demos" / name).read_bytes() == example.read_bytes()


@pytest.mark.slow
@allow_warning("islands too small")
@allow_warning("necks narrower")
def test_the_cull_that_init_writes_keeps_the_reds_in_the_north(here):
    assert cli("init", "mine/cull.toml", "--demo", "britain_cull").returncode == 0
    reds = lvfem.simulate(lvfem.load_case("mine/cull.toml")).measurements["regions"]
    assert reds["north_red_total"][-1] > 0.9 * reds["north_red_total"][0]
    (here / "mine" / "britain.geojson").write_text("{}")
    refused = cli("init", "mine/other.toml", "--demo", "britain_cull")
    assert "is not the demo's" in refused.stderr
    assert not (here / "mine" / "other.toml").exists()


@pytest.mark.parametrize(("current", "lasts"), [(1.85, True), (2.1, False)])
def test_larvae_last_only_in_a_slow_river(current, lasts):
    totals = run_example("river", f"parameters.current={current}").totals["larvae"]
    assert totals[-1] > 1 if lasts else totals[-1] < 1e-6


@pytest.mark.slow
def test_animals_that_gather_in_the_woods_spread_further():
    totals = run_example("two_laws", "time.end=15").totals
    assert totals["ecological"][-1] > 2 * totals["fickian"][-1]
