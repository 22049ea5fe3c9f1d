"""[measure] and [stop], against what is known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from support import community, lone, unit_box

import lvfem

pytestmark = pytest.mark.collective

K = 1 / np.sqrt(24)
SPEED = 5 / np.sqrt(6)
WAVE = f"((1 - tanh({K} * (x - 20 - {SPEED} * t))) / 2)^2"


def test_a_travelling_wave_in_every_measurement(shared_path):
    species = lone(
        WAVE, growth=1, crowding=1, boundary={"left": {"density": WAVE}, "right": {"density": WAVE}}
    )
    measure = {
        "points": {"old oak": [25.3, 0.4]},
        "regions": {"all": 1, "south": "y < 1"},
        "fronts": {"east": {"start": [5, 1], "end": [70, 1]}},
        "area": True,
        "arrival": True,
        "threshold": 0.25,
    }
    case = lvfem.Case(
        lvfem.Box([(0, 60), (0, 2)], [60, 2]),
        species,
        2,
        every=1,
        degree=3,
        measure=measure,
        pictures=False,
    )
    lvfem.simulate(case, shared_path / "out")
    for result in (
        lvfem.simulate(replace(case, end=4), shared_path / "out", resume=True),
        lvfem.open(shared_path / "out"),
    ):
        found = result.measurements
        times = result.times
        x = result.points[:, 0]
        assert found["points"]["old oak_u"] == pytest.approx(
            ((1 - np.tanh(K * (5.3 - SPEED * times))) / 2) ** 2, abs=1e-4
        )
        assert found["regions"]["south_u_total"] == pytest.approx(result.totals["u"] / 2)
        assert found["regions"]["all_u_total"] == pytest.approx(result.totals["u"])
        assert found["fronts"]["east_u_position"] == pytest.approx(15 + SPEED * times, abs=2e-3)
        assert found["fronts"]["east_u_speed"] == pytest.approx(
            [np.nan, *[SPEED] * 4], rel=1e-3, nan_ok=True
        )
        assert found["areas"]["u_area"] == pytest.approx(2 * (20 + SPEED * times), abs=0.6)
        expected = np.where(x < 20 + 4 * SPEED, np.maximum(x - 20, 0) / SPEED, np.nan)
        assert result.arrival("u") == pytest.approx(expected, abs=0.02, nan_ok=True)
    x, _, arrived = np.genfromtxt(shared_path / "out/arrival.csv", delimiter=",", skip_header=1).T
    assert len(x) == len(result.points)
    assert arrived[x == 24] == pytest.approx(4 / SPEED, abs=0.02)


def test_diversity_and_dominance():
    starts = ["3 * left", "left", "4 * (1 - left)"]
    species = community([0] * 3, [0] * 3, np.zeros((3, 3)), starts)
    measure = {"diversity": True, "area": True, "threshold": 2}
    # 1 at the first three nodes and 0 at the others, with no jump between them to take a mean of.
    parameters = {"left": "clip(3 - 5 * x, 0, 1)"}
    found = lvfem.simulate(
        lvfem.Case(
            unit_box("interval", 5), species, 1, degree=1, measure=measure, parameters=parameters
        )
    ).measurements
    assert found["diversity"]["shannon"] == pytest.approx(
        -sum(p * np.log(p) for p in (3 / 8, 1 / 8, 1 / 2))
    )
    assert found["diversity"]["mean_local_shannon"] == pytest.approx(
        -(0.75 * np.log(0.75) + 0.25 * np.log(0.25)) / 2
    )
    assert [found["areas"][f"u{k}_dominant"][0] for k in (1, 2, 3)] == pytest.approx([0.5, 0, 0.5])


@pytest.mark.parametrize(
    ("stop", "time", "words"),
    [
        ({"extinct": "u3"}, np.log(1e6) / 2, '"u3" died out'),
        ({"one_left": True}, np.log(1e6), 'only "u1" is left'),
    ],
)
def test_a_run_stops_when_species_die_out(stop, time, words, shared_path):
    species = community([1] * 3, [1, -1, -2], np.diag([1, 0, 0]), [1e-12, 1, 5])
    case = lvfem.Case(unit_box("interval", 3), species, 100, every=5, stop=stop, pictures=False)
    result = lvfem.simulate(case, shared_path / "out")
    assert words in result.reason
    assert float(result.reason.split("t = ")[1]) == pytest.approx(time, rel=1e-3)
    assert time <= result.time < time + 0.5
    assert result.died_out["u1"] is None
    assert result.died_out["u3"] == pytest.approx(np.log(1e6) / 2, rel=1e-3)
    again = lvfem.simulate(replace(case, end=200), shared_path / "out", resume=True)
    assert (again.reason, list(again.times)) == (
        result.reason,
        list(lvfem.open(shared_path / "out").times),
    )


def test_a_steady_state_is_not_called_while_a_rare_population_grows():
    species = lone("where(x < 0.5, 1, 1e-30)", diffusion=0, growth=1, crowding=1)
    result = lvfem.simulate(
        lvfem.Case(unit_box("interval", 3), species, 500, stop={"steady": 1e-6})
    )
    assert result.reason.startswith("stop.steady")
    assert np.log(1e36) < result.time < 110


def test_mistakes_come_together():
    measure = {
        "points": {"a": [1, 2, 3]},
        "fronts": {"b": {"start": [0]}},
        "threshold": {"v": 1},
        "area": True,
    }
    case = lvfem.Case(
        unit_box("interval", 2),
        lone(1, growth="t"),
        1,
        measure=measure,
        stop={"extinct": "U", "steady": 1},
    )
    with pytest.raises(lvfem.InputError, match="has 5 mistakes"):
        lvfem.simulate(case)
    with pytest.raises(lvfem.InputError, match=r"measure\.points\.a: x = 3 is outside"):
        lvfem.simulate(replace(case, measure={"points": {"a": [3]}}, stop=None))
