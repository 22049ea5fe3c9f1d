"""Against an independent implementation of the staggered scheme."""

import json

import numpy as np
import pytest
from support import (
    DATA,
    allow_coarse_grid,
    allow_dips,
    allow_long_step,
    allow_ringing,
    community,
    slow,
)

import lvfem


def small_case(**options):
    species = community(
        [1, 0.1, 0.6],
        [1, 0.8, 1.3],
        [[1, 0.7, 2], [1.9, 1.1, 0.9], [1.3, 2.2, 0.8]],
        ["0.5 + 0.4*cos(x)", "0.3 + x*y/80", "0.6*exp(-((x - 4)^2 + (y - 1)^2)/3)"],
    )
    return lvfem.Case(
        lvfem.Box([(0, 6), (0, 4)], [12, 10]),
        species,
        5,
        step=0.25,
        solver_tolerance=1e-13,
        **options,
    )


@pytest.mark.collective
@pytest.mark.parametrize("assembly", ["tuned", "plain"])
@allow_coarse_grid
@allow_ringing
def test_small_case(assembly):
    reference = np.loadtxt(DATA / "small_case_t5.csv", delimiter=",", skiprows=1)
    result = lvfem.simulate(small_case(assembly=assembly))
    assert result.steps == 20
    for k, name in enumerate(result.names):
        assert result.density(name, at=reference[:, :2]) == pytest.approx(
            reference[:, 2 + k], abs=1e-9, rel=0
        )


@pytest.mark.parametrize("demo", [slow("droplet"), slow("band"), "spiral", slow("glider")])
@allow_coarse_grid
@allow_long_step
@allow_dips
@allow_ringing
def test_demo_means_at_the_first_two_times(demo):
    means = json.loads((DATA / "pattern_means.json").read_text())[demo]["mean"]
    case = lvfem.load_case(demo)
    assert case.times == [int(time) for time in means]
    area = np.ptp(case.habitat.bounds, axis=1).prod()
    with lvfem.Simulation(case) as simulation:
        for time in case.times[:2]:
            simulation.advance(time)
            found = np.array(list(simulation.state.totals().values())) / area
            assert found == pytest.approx(means[str(time)], abs=1e-4)
        assert simulation.state.steps == case.times[1]
