"""Schemes that lvfem does not know by name: the manual's, and one that is built in by one line."""

import re
from dataclasses import fields, replace

import numpy as np
import pytest
from support import ROOT, SMALL_CASE, cli, lone, record, totals, unit_box

import lvfem
from lvfem.running.preparation import prepare
from lvfem.schemes import SCHEMES

MANUAL = (ROOT / "docs/adding-a-scheme.md").read_text("utf-8")


def from_manual(name):
    """A class as the manual prints it, without the run that follows it."""
    blocks = re.findall(r"^```python\n(.*?)^species = ", MANUAL, re.MULTILINE | re.DOTALL)
    (source,) = [block for block in blocks if f"class {name}" in block]
    names = {}
    exec(source, names)
    return names[name]


Euler = from_manual("Euler")
Heun = from_manual("Heun")


def logistic_case(**options):
    species = lone(0.1, diffusion=0.01, growth=1, crowding=1)
    return lvfem.Case(unit_box("interval", 16), species, 3, **options)


def logistic_error(result):
    return np.abs(result.density("u") - 1 / (1 + 9 * np.exp(-3))).max()


@pytest.mark.collective
def test_an_error_controlled_scheme_follows_its_tolerance():
    loose = lvfem.simulate(logistic_case(scheme=Heun, tolerance=1e-3))
    tight = lvfem.simulate(logistic_case(scheme=Heun, tolerance=1e-5))
    assert logistic_error(loose) < 1e-3
    assert logistic_error(tight) < 1e-5
    # Its estimate is of second order, so a hundredth of the tolerance takes ten times the steps.
    assert tight.steps / loose.steps == pytest.approx(10, rel=0.2)
    assert not tight.warnings


def test_an_error_controlled_scheme_sees_a_pulse_and_a_changing_boundary():
    pulse = lone(1, diffusion=0.01, growth="where(t > 0.5, where(t < 0.502, 100, 0), 0)")
    result = lvfem.simulate(lvfem.Case(unit_box("interval", 256), pulse, 1, scheme=Heun))
    assert result.density("u") == pytest.approx(np.exp(0.2), rel=1e-3)

    # u = x² + 2t solves u' = u'', and linear elements are exact at their nodes.
    rising = lone("x**2", boundary={"all": {"density": "x**2 + 2*t"}})
    result = lvfem.simulate(lvfem.Case(unit_box("interval", 4), rising, 1, scheme=Heun))
    assert result.density("u") == pytest.approx(result.points[:, 0] ** 2 + 2, rel=1e-4)


def test_one_line_builds_a_scheme_in_for_checks_runs_and_resuming(here, monkeypatch):
    monkeypatch.setitem(SCHEMES, "heun", Heun)
    text = SMALL_CASE.replace("step = 0.1", '[method]\nscheme = "heun"\ntolerance = 1e-4')
    (here / "case.toml").write_text(text)
    for arguments in (
        "check case.toml",
        "run case.toml --out whole",
        "run case.toml --out parts --set time.end=0.5",
        "run case.toml --out parts --resume",
        "run case.toml --out usual --set method.scheme=adaptive --set method.degree=1",
    ):
        done = cli(*arguments.split())
        assert done.returncode == 0, done.stderr
    assert record("parts")["steps"] == record("whole")["steps"]
    assert totals("parts")["grey_total"] == pytest.approx(totals("whole")["grey_total"], rel=1e-12)
    assert totals("whole")["grey_total"] == pytest.approx(totals("usual")["grey_total"], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": Euler}, "time.step: is missing, and the Euler scheme needs one"),
        ({"scheme": Euler, "step": 0.1, "tolerance": 1e-3}, "the Euler scheme would ignore it"),
        ({"scheme": Heun, "lumped": False}, "the Heun scheme works only with a lumped mass"),
    ],
)
def test_a_case_is_checked_against_the_traits(options, message):
    with pytest.raises(lvfem.InputError, match=message):
        lvfem.simulate(logistic_case(**options))


def test_the_advice_on_the_step_goes_by_the_traits():
    class Cautious(Euler):
        traits = lvfem.Traits(stable_step=0.05)

    with pytest.warns(lvfem.LvfemWarning, match="the Cautious scheme is unstable above 0.05"):
        lvfem.simulate(logistic_case(scheme=Cautious, step=0.1))


@pytest.mark.parametrize(
    ("need", "fault"),
    [("needs_symmetry", "is not symmetric"), ("needs_maximum", "can raise the highest density")],
)
def test_a_scheme_refuses_the_movement_that_it_cannot_take(need, fault):
    class Choosy:
        traits = lvfem.Traits(**{need: True})

    hare = lvfem.Species("hare", diffusion=1, preference="1 + x", reaction=0, initial=1)
    case = lvfem.Case(lvfem.Box([(0, 1)], [4]), [hare], 1, step=0.1, scheme=Choosy)
    with pytest.raises(lvfem.InputError, match=f'cannot take "hare", whose movement {fault}'):
        prepare(case)


@pytest.mark.collective
def test_replayed_steps_end_where_the_recorded_ones_did():
    case = logistic_case(scheme=Heun, tolerance=1e-3)
    with lvfem.Simulation(case) as recorded:
        recorded.run()
    step_ends = recorded.scheme.controller.step_ends

    faster = replace(case, species=lone(0.1, diffusion=0.01, growth=2, crowding=1))
    with lvfem.Simulation(faster) as replayed:
        replayed.scheme.controller.replay(step_ends)
        replayed.run()
    assert replayed.scheme.controller.step_ends == step_ends
    assert replayed.scheme.controller.largest_error > 1
    u = 0.1
    for dt in np.diff([0, *step_ends]):
        euler = u + dt * u * (2 - u)
        u = (u + euler + dt * euler * (2 - euler)) / 2
    assert replayed.state.densities == pytest.approx(u, rel=1e-10)


def test_the_manual_lists_every_trait():
    assert [trait.name for trait in fields(lvfem.Traits) if f"`{trait.name}`" not in MANUAL] == []
