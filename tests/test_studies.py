"""lvfem verify, stability and equilibria."""

import csv
import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from support import cli, slow

from lvfem.studies.orders import Convergence
from lvfem.studies.stability import largest_roots

pytestmark = pytest.mark.usefixtures("here")

ORDERS_IN_TIME = {"staggered": 2, "imex": 2, "positive": 2, "adaptive": 4}

DECAY = """
[habitat]
bounds = [[0, 1], [0, 1]]
cells = [6, 2]
[species.u]
diffusion = 0.1
growth = 2
competition = { u = 0 }
initial = "1 + cos(pi*x)"
[time]
end = 1
step = 0.1
"""


@pytest.mark.slow
def test_verify_finds_every_declared_order():
    done = cli("verify")
    assert done.returncode == 0, done.stdout + done.stderr
    rows = list(csv.DictReader(Path("results/verify/verify.csv").read_text().splitlines()))
    assert len({(row["scheme"], row["direction"]) for row in rows}) == 8
    studies = defaultdict(list)
    for row in rows:
        studies[row["scheme"], row["direction"], row["measure"]].append(row)
    for (scheme, direction, _), (*_, coarse, fine) in studies.items():
        gain = float(coarse["error"]) / float(fine["error"])
        order = np.log(gain) / np.log(float(coarse["size"]) / float(fine["size"]))
        assert float(fine["observed"]) == pytest.approx(order)
        if direction == "time":
            assert order == pytest.approx(ORDERS_IN_TIME[scheme], abs=0.1)
        else:
            assert order == pytest.approx(float(fine["declared"]), abs=0.1)
    assert Path("results/verify/verify.png").stat().st_size > 10_000
    assert not Convergence("imex", "time", "", 2, [2, 1], [1, 0.28]).passes


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_verify_estimates_a_cases_true_error(ranks):
    Path("decay.toml").write_text(DECAY)
    done = cli("verify", "decay.toml", ranks=ranks)
    total, of_total, of_field = re.search(
        r"^  u +(\S+) +\S+ +\S+ +(\S+)% .* (\S+)%  ", done.stdout, re.MULTILINE
    ).groups()
    assert float(of_total) / 100 == pytest.approx(float(total) / np.exp(2) - 1, rel=0.05)
    assert float(of_total) <= float(of_field) < 2


def test_the_papers_polynomials():
    about_zero, about_capacity = largest_roots(np.array([-50, -0.1, 0.1, 0.9, 1, 1.1]))
    assert list(about_zero < 1) == [True, True, False, False, False, False]
    assert list(about_capacity < 1 - 1e-12) == [False, False, True, True, False, False]
    assert about_capacity[4] == pytest.approx(1)


@pytest.mark.slow
def test_stability_measures_each_schemes_largest_step():
    done = cli(
        "stability",
        "--set",
        "time.end=20",
        "--set",
        "habitat.cells=[40, 40]",
        "--set",
        "parameters.D1=0.01",
        "--glider-end",
        "5",
    )
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(Path("results/stability/stability.csv").read_text().splitlines()))
    largest = {row["scheme"]: float(row["step"]) for row in rows if row["usable"] == "True"}
    assert largest["positive"] == 10
    assert 0.5 <= largest["imex"] <= largest["staggered"] < 1.3
    assert "At t = 5, 3 of the 3" in done.stdout


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_the_demos_equilibria_are_degenerate(ranks):
    found = json.loads(cli("equilibria", "droplet", "--json", ranks=ranks).stdout)["equilibria"]
    assert [list(state["densities"].values()) for state in found] == [
        [0, 0, 0],
        [1, 0, 0],
        [0, 1, 0],
        [0, 0, 1],
        pytest.approx([0.25] * 3),
    ]
    assert [state["stability"] for state in found] == ["unstable", *["degenerate"] * 3, "unstable"]
    assert [invasion["outcome"] for invasion in found[1]["invasions"]] == [
        "fails",
        "invades slowly",
    ]
    assert found[0]["invasions"][1]["speed"] == pytest.approx(2 * np.sqrt(0.1) * 2 / 75)
    # (a + b − 2) / 2 (1 + a + b), which the paper prints without its last factor.
    assert found[-1]["eigenvalues"][0]["real"] == pytest.approx(1 / 8)


def test_rates_that_vary_need_a_place():
    Path("decay.toml").write_text(DECAY)
    varied = [
        "equilibria",
        "decay.toml",
        "--set",
        "species.u.growth=x",
        "--set",
        "species.u.competition.u=2",
    ]
    refused = cli(*varied)
    assert refused.returncode == 2
    assert "species.u.growth: varies in space" in refused.stderr
    assert re.search(r"u 0\.125 +stable +-0\.25", cli(*varied, "--at", "0.25,0").stdout)
