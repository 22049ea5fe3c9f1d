"""Timed events, and the user's clock."""

import csv
from pathlib import Path

import numpy as np
import pytest
import shapely
from landscapes import write_outline
from support import (
    cli,
    collective,
    frames_listed,
    lone,
    slow,
    started,
    totals,
    wait_until,
    warns_on_rank_0,
)
from test_reactions import every_scheme, line

import lvfem
from lvfem import Box, Case, Event, Species

SQUARE = Box([(0, 10), (0, 10)], [5, 5])


@pytest.mark.collective
@every_scheme
def test_a_pulsed_harvest_settles_at_its_exact_density(method):
    harvest = Event("harvest", every=1, multiply={"u": 0.6})
    species = lone(1, growth=1, crowding=1)
    result = lvfem.simulate(Case(line(3), species, 25, events=[harvest], **method))
    expected = (0.6 - np.exp(-1)) / (1 - np.exp(-1))
    assert result.totals["u"][-1] / 3 == pytest.approx(expected, rel=0.002)


@pytest.mark.slow
def test_a_pulsed_harvest_slows_a_front_to_its_known_speed():
    times = np.array([50, 100, 200])
    harvest = Event("harvest", every=1, multiply={"u": 0.6})
    case = Case(line(320), lone("x < 3", growth=1, crowding=1), 200, times=times, events=[harvest])
    positions = lvfem.simulate(case).totals["u"][1:] * (1 - np.exp(-1)) / (0.6 - np.exp(-1))
    speed, _, _ = np.linalg.solve(np.c_[times, np.log(times), np.ones(3)], positions)
    assert speed == pytest.approx(2 * np.sqrt(1 + np.log(0.6)), rel=0.005)


@pytest.mark.collective
def test_events_apply_in_order_to_the_true_ground_and_are_recorded(shared_path):
    reserve = write_outline(shared_path / "reserve.geojson", shapely.box(1.3, 2.1, 4.3, 7.1))
    events = [
        Event("cull", times=[1], multiply={"u": "where(reserve, 0.2, 1)"}),
        Event(
            "release", times=[1, 2], add={"u": {"sites": [[7.3, 6.1]], "total": 5, "radius": 0.1}}
        ),
        Event("reset", times=[3], set={"u": "min(u, 0.1)"}),
    ]
    case = Case(
        SQUARE,
        lone(1),
        3,
        every=1,
        events=events,
        parameters={"reserve": {"file": reserve, "crs": "none"}},
        pictures=False,
    )
    result = lvfem.simulate(case, shared_path / "out")
    assert result.totals["u"] == pytest.approx([100, 93, 98, 10], rel=1e-4)
    with (shared_path / "out" / "events.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["event"] for row in rows] == ["cull", "release", "release", "reset"]
    assert [float(row["change"]) for row in rows] == pytest.approx([-12, 5, 5, -88], rel=1e-4)
    assert len(lvfem.open(shared_path / "out").events) == len(result.events)


@pytest.mark.parametrize("start", [1993, -9000])
@every_scheme
def test_a_run_is_the_same_on_any_clock(method, start):
    def run(origin):
        species = lone("exp(-x^2 / 9)", growth=f"1 + sin(t - {origin}) / 2", crowding=1)
        events = [Event("cull", every=0.7, multiply={"u": 0.8})]
        case = Case(
            line(10, 2), species, origin + 3, start=origin, every=1, events=events, **method
        )
        return lvfem.simulate(case)

    shifted = run(start)
    assert list(shifted.times) == [start + year for year in range(4)]
    assert shifted.totals["u"] == pytest.approx(run(0).totals["u"], rel=1e-6)


def test_stopping_rules_wait_for_a_release_and_see_an_eradication():
    species = [
        Species("native", diffusion=1, growth=1, capacity=1, initial=1),
        Species("invader", diffusion=1, growth=1, capacity=1, initial=0),
    ]
    events = [
        Event("release", times=[20], add={"invader": 0.6}),
        Event("eradication", times=[90], set={"invader": 0}),
    ]
    stop = {"steady": 1e-4, "extinct": "invader", "one_left": True}
    case = Case(line(4), species, 200, events=events, stop=stop, measure={"arrival": True})
    result = lvfem.simulate(case)
    assert result.times[-1] == 90
    assert result.died_out == {"native": None, "invader": 90}
    assert result.arrival("invader") == pytest.approx(20)


KILLED = """
habitat = { bounds = [[0, 4]], cells = [8] }
time = { start = 2000, end = 2100 }
output = { every = 1, pictures = false, checkpoint_every = 0 }
species.u = { diffusion = 1, reaction = 0, initial = 0 }
events.release = { every = 0.5, first = 2000, add = { u = 0.25 } }
"""


@pytest.mark.parametrize("ranks", [slow(1), slow(3)])
def test_each_event_applies_once_across_a_kill(here, ranks):
    Path("case.toml").write_text(KILLED)
    with started("-m", "lvfem", "run", "case.toml", "--out", "out") as child:
        wait_until(lambda: len(frames_listed("out")) > 20, child)
    assert len(frames_listed("out")) < 101
    seldom = ["--set", "output.checkpoint_every=300"]
    done = cli("run", "case.toml", "--out", "out", "--resume", *seldom, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert totals("out")["u_total"] == pytest.approx(1 + 2 * np.arange(101))
    assert len(Path("out/events.csv").read_text().splitlines()) == 1 + 201


def test_a_finished_run_goes_on_without_repeating_its_last_event(here):
    Path("case.toml").write_text(KILLED)
    for end, more in ((2002, []), (2004, ["--resume"])):
        done = cli("run", "case.toml", "--out", "out", "--set", f"time.end={end}", *more)
        assert done.returncode == 0, done.stderr
    assert totals("out")["u_total"] == pytest.approx([1, 3, 5, 7, 9])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"multiply": {"u": 0.5}}, "has no time"),
        ({"times": [1]}, "changes no species"),
        ({"times": [-1], "add": {"u": 1}}, "before the start"),
        ({"times": [1, 1], "add": {"u": 1}}, "twice"),
        ({"every": 1e-9, "add": {"u": 1}}, "over 100,000 times"),
        ({"times": [1], "add": {"v": 1}}, "no such species"),
        ({"times": [1], "multiply": {"u": -0.3}}, "the share that is left"),
        collective({"times": [1], "add": {"u": "-2 * (x > 3)"}}, "would make the density -1 at x"),
    ],
)
def test_mistakes_in_an_event_are_named(keys, words):
    with pytest.raises(lvfem.LvfemError, match=f"events.cull.*{words}"):
        lvfem.simulate(Case(line(4), lone(1), 2, events=[Event("cull", **keys)]))


def test_adults_that_will_hatch_again_have_not_died_out():
    species = [
        Species("eggs", reaction="adults - eggs", initial=1),
        Species("larvae", reaction="eggs - larvae", initial=1),
        Species("adults", diffusion=1, reaction="larvae - adults", initial=1),
    ]
    events = [Event("spray", times=[1], set={"adults": 0, "larvae": 0})]
    result = lvfem.simulate(Case(line(2), species, 20, events=events, stop={"extinct": "adults"}))
    assert result.totals["adults"][-1] == pytest.approx(2 / 3, rel=1e-3)


def test_a_cap_is_no_release():
    events = [Event("cap", every=1, set={"u": "min(u, 5)"})]
    case = Case(line(2), lone(1, growth=-5), 50, events=events, stop={"extinct": "u"})
    assert lvfem.simulate(case).time < 3


@pytest.mark.collective
@pytest.mark.parametrize("by_event", [True, False])
def test_fine_detail_on_a_species_that_does_not_move_is_reported(by_event):
    events = [Event("mow", every=0.5, multiply={"u": "1 - strip / 2"})] * by_event
    species = [Species("u", reaction=0 if by_event else "-strip * u", initial=1)]
    case = Case(line(4), species, 1, events=events, parameters={"strip": "x % 0.1 < 0.03"})
    words = '"u" moves too slowly to mix' if by_event else "does not mix across the fine detail"
    with warns_on_rank_0(words):
        lvfem.simulate(case)
