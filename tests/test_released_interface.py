"""What lvfem 0.1.0 offered. Later releases may add to these tables, and never take from them."""

import dataclasses
import inspect
import re
import shutil
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from support import DATA, SMALL_CASE, cli, lone, record, unit_box

import lvfem

HOMES = {
    "Box": "lvfem.habitat.box",
    "Case": "lvfem.case.case",
    "EqualSteps": "lvfem.schemes.base",
    "HabitatFile": "lvfem.habitat.from_file",
    "InputError": "lvfem.errors",
    "Interrupted": "lvfem.errors",
    "LvfemError": "lvfem.errors",
    "LvfemWarning": "lvfem.errors",
    "MeshHabitat": "lvfem.habitat.given_mesh",
    "Observer": "lvfem.output.observer",
    "Result": "lvfem.result",
    "RunError": "lvfem.errors",
    "Scheme": "lvfem.schemes.base",
    "Simulation": "lvfem.simulation",
    "Species": "lvfem.case.case",
    "State": "lvfem.fem.state",
    "load_case": "lvfem.case.loading",
    "open": "lvfem.result",
    "simulate": "lvfem.runner",
}

# A default of ... stands for any default.
SIGNATURES = {
    "Box": "bounds, cells, periodic=(), cell_type=None, crs=None",
    "Case": """habitat, species, end, *, step=None, parameters=None, competition=None, scheme=None,
        degree=None, lumped=None, tolerance=None, solver_tolerance=None, assembly=None, every=None,
        times=None, pictures=None, geotiff=None, checkpoint_every=None, measure=None, stop=None,
        folder=".", source="the case",""",
    "EqualSteps": "longest",
    "EqualSteps.next": "self, time, stop",
    "HabitatFile": """file, cell_size=None, *, cell_type=None, crs=None, layer=None, band=None,
        width=None, invert=None""",
    "Interrupted": "number, time, advice=''",
    "MeshHabitat": "mesh, boundaries=...",
    "Observer.on_output": "self, state",
    "Observer.on_step": "self, state",
    "Result.arrival": "self, name",
    "Result.density": "self, name, at=None, time=None",
    "Result.function": "self, name, time=None",
    "Result.plot": "self, file=None, time=None",
    "Scheme.advance": "self, state, stop",
    "Simulation": "case, comm=None, *, quiet=False",
    "Simulation.advance": "self, until",
    "Simulation.close": "self",
    "Simulation.run": "self, observers=()",
    "Simulation.set_density": "self, name, values",
    "Simulation.step": "self",
    "Species": """name, *, diffusion, growth, initial, competition=None, capacity=None,
        relative_competition=None, boundary=None, colour=None""",
    "State": "space, names, densities, time=0.0, steps=0",
    "State.extremes": "self",
    "State.function": "self, name",
    "State.totals": "self",
    "load_case": "name, set=(), unset=()",
    "open": "folder",
    "simulate": """case, out=None, *, overwrite=False, resume=False, observers=(), progress=False,
        comm=None""",
}

FLAGS = {
    "": "--version --help -h",
    "run": "--out --set --unset --overwrite --resume",
    "demo": "--accurate --out --set --unset --overwrite --resume",
    "init": "--demo",
    "check": "--set --unset",
    "verify": "--out --set --unset --overwrite",
    "stability": "--glider-end --out --set --overwrite",
    "equilibria": "--set --unset --at --time --json",
    "sweep": "--vary --seeds --accurate --ranks-per-run --out --set --unset --overwrite --resume",
    "render": "--times --species --palette --film --fps --totals --space-time --geotiff",
}

# Each table of a case, as a setting with a place for one more key, and the keys that it takes.
CASE_KEYS = {
    "KEY=[[]]": "format habitat parameters species competition time method output measure stop",
    "habitat.KEY=[[]]": "bounds cells periodic cell_type crs",
    "habitat={file='a.tif', KEY=[[]]}": "cell_size cell_type crs layer band width invert sha256",
    "species.red.KEY=[[]]": """diffusion growth initial competition capacity relative_competition
        boundary colour""",
    "species.red.boundary.left.KEY=[[]]": "density loss",
    "species.red.growth={file='a.tif', KEY=[[]]}": "classes fill band crs width sha256",
    "species.red.initial={file='saved', KEY=[[]]}": "time species fill sha256",
    "species.red.initial={sites=[[1, 1]], KEY=[[]]}": "density radius sha256",
    "competition.KEY=[[]]": "file sha256",
    "time.KEY=[[]]": "end step",
    "method.KEY=[[]]": "scheme degree lumped tolerance solver_tolerance assembly",
    "output.KEY=[[]]": "every times pictures geotiff checkpoint_every",
    "measure.KEY=[[]]": "points regions fronts area diversity arrival threshold",
    "measure.fronts.east.KEY=[[]]": "start end",
    "stop.KEY=[[]]": "steady extinct one_left extinct_below",
}


def released_parameters(name):
    return inspect.signature(eval(f"lambda {' '.join(SIGNATURES[name].split())}: None")).parameters


def positional(parameters):
    return [
        name
        for name, parameter in parameters.items()
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD
    ]


@pytest.mark.parametrize("name", HOMES)
def test_a_name_is_exported_and_is_at_its_old_path(name):
    name_at_home = "open_results" if name == "open" else name
    assert getattr(import_module(HOMES[name]), name_at_home) is getattr(lvfem, name)
    assert name in dir(lvfem)


def test_a_star_import_brings_every_name_but_open():
    assert set(HOMES) - set(lvfem.__all__) == {"open"}


def test_errors_keep_their_kinds():
    assert issubclass(lvfem.InputError, ValueError)
    assert issubclass(lvfem.RunError, RuntimeError)
    assert issubclass(lvfem.LvfemWarning, UserWarning)
    for error in (lvfem.InputError, lvfem.RunError, lvfem.Interrupted):
        assert issubclass(error, lvfem.LvfemError)


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_that_worked_still_fits(name):
    released = released_parameters(name)
    present = inspect.signature(attrgetter(name)(lvfem)).parameters
    assert set(released) <= set(present)
    assert positional(present)[: len(positional(released))] == positional(released)
    for key, parameter in present.items():
        if key not in released or released[key].default is ...:
            assert parameter.default is not parameter.empty, key
        elif released[key].default is not parameter.empty:
            assert parameter.default == released[key].default, key


@pytest.mark.parametrize("name", ["Box", "Case", "HabitatFile", "MeshHabitat", "Species", "State"])
def test_arguments_are_fields_that_replace_can_change(name):
    fields = {field.name for field in dataclasses.fields(getattr(lvfem, name))}
    assert set(released_parameters(name)) <= fields


@pytest.mark.parametrize("verb", FLAGS)
def test_a_command_keeps_its_flags(verb):
    done = cli(*verb.split(), "--help")
    assert done.returncode == 0
    assert set(FLAGS[verb].split()) <= set(re.findall(r"-[\w-]+", done.stdout))


@pytest.mark.parametrize("setting", CASE_KEYS)
def test_a_table_keeps_its_keys(setting, here):
    Path("case.toml").write_text(SMALL_CASE)
    shutil.copytree(DATA / "format1", "saved")
    shutil.copy(DATA / "landscape1/inputs/land.tif", "a.tif")

    def refusal(key):
        # No key takes [[]], but only one that does not exist is called unknown.
        with pytest.raises(lvfem.InputError) as caught:
            lvfem.load_case("case.toml", [setting.replace("KEY", key)])
        return str(caught.value)

    assert "unknown key" in refusal("never_released")
    for key in CASE_KEYS[setting].split():
        assert "unknown key" not in refusal(key)


def test_a_result_has_its_documented_attributes(here):
    case = lvfem.Case(
        unit_box("interval", 2),
        lone(1, growth=1),
        1,
        every=0.5,
        degree=1,
        measure={"points": {"oak": [0.5]}, "arrival": True, "threshold": 2},
        pictures=False,
    )
    for result in (lvfem.simulate(case, "out"), lvfem.open("out")):
        grown = pytest.approx(np.exp([0, 0.5, 1]), rel=1e-3)
        assert list(result.times) == [0, 0.5, 1]
        assert result.time == 1
        assert result.names == ("u",)
        assert result.totals["u"] == grown
        assert result.minima["u"] == grown
        assert result.maxima["u"] == grown
        assert result.measurements["points"]["oak_u"] == grown
        assert sorted(result.points[:, 0]) == pytest.approx([0, 0.5, 1])
        assert result.function("u").x.array == pytest.approx(np.e, rel=1e-3)
        assert result.arrival("u") == pytest.approx(np.log(2), rel=0.02)
        assert result.status == "finished"
        assert result.reason == "reached the end time"
        assert result.died_out == {"u": None}
        assert result.steps == record("out")["steps"]
        assert result.warnings == ()
        assert set(result.seconds) >= {"setup", "stepping", "output"}
        assert result.folder.samefile("out")


def test_a_simulation_and_its_state_have_their_documented_attributes():
    case = lvfem.Case(unit_box("interval", 2), lone(3), 1, step=0.25)
    with lvfem.Simulation(case) as simulation:
        simulation.step()
        assert simulation.time == 0.25
        assert not simulation.finished
        simulation.set_density("u", simulation.state.densities[0] / 2)
        simulation.advance(1)
        assert simulation.finished
        assert simulation.reason == "reached the end time"
        assert list(simulation.warnings) == []

        state = simulation.state
        assert state.time == 1
        assert state.steps == 4
        assert state.names == ("u",)
        assert state.points.shape == (1, 3)
        assert state.densities == pytest.approx(np.full((1, 3), 1.5))
        assert state.totals() == pytest.approx({"u": 1.5})
        assert state.function("u").x.array == pytest.approx(1.5)


class Euler:
    """The custom scheme as the manual of 0.1.0 printed it."""

    def __init__(self, operators):
        self.operators = operators
        self.build_stage = operators.stage_builder()
        self.steps = lvfem.EqualSteps(operators.method.step)

    def advance(self, state, stop):
        dt, end = self.steps.next(state.time, stop)
        for i, density in enumerate(state.densities):
            # The stage matrix for 2Δt is M − Δt (K + B(f)).
            self.build_stage(i, 2 * dt, self.operators.net_growth[i](state.densities, end), end)
            self.operators.solve(
                i, self.operators.mass_times(density), density, state.time, "Shorten the step."
            )
        state.time = end


def test_the_manuals_scheme_is_backward_euler():
    species = lone("2 + cos(pi*x)", diffusion=0.1, growth=0.5)
    case = lvfem.Case(unit_box("interval", 4), species, 1, step=0.1, degree=6, scheme=Euler)
    result = lvfem.simulate(case)
    # Each step divides a mode that grows at the rate λ by 1 − λ Δt.
    mean = 2 / (1 - 0.1 * 0.5) ** 10
    wave = 1 / (1 - 0.1 * (0.5 - 0.1 * np.pi**2)) ** 10
    expected = mean + wave * np.cos(np.pi * result.points[:, 0])
    assert result.density("u") == pytest.approx(expected, rel=1e-6)


def test_the_manuals_example_spreads_as_the_default_scheme_does():
    species = lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial="gaussian(0, 2)")
    case = lvfem.Case(lvfem.Box([(0, 40)], [80]), [species], end=5, step=0.01, scheme=Euler)
    usual = lvfem.simulate(dataclasses.replace(case, step=None, scheme=None))
    assert lvfem.simulate(case).totals["u"] == pytest.approx(usual.totals["u"], rel=0.01)


def test_a_checkpoint_saves_the_history_of_a_custom_scheme(here):
    class Counting:
        """Sets the density to the number of steps taken, which only its history knows."""

        def __init__(self, operators):
            self.steps = lvfem.EqualSteps(operators.method.step)
            self.history = {"count": np.array(0)}

        def advance(self, state, stop):
            state.time = self.steps.next(state.time, stop)[1]
            self.history["count"] = self.history["count"] + 1
            state.densities[:] = self.history["count"]

    case = lvfem.Case(
        unit_box("interval", 2), lone(1), 1, step=0.5, every=1, scheme=Counting, pictures=False
    )
    lvfem.simulate(case, "out")
    with pytest.warns(lvfem.LvfemWarning, match="Python objects cannot be compared"):
        resumed = lvfem.simulate(dataclasses.replace(case, end=2), "out", resume=True)
    assert resumed.totals["u"] == pytest.approx([1, 2, 4])


@pytest.mark.collective
def test_the_manuals_scheme_follows_a_changing_boundary_and_is_warned_of_its_order():
    # u = x² + 2t solves u' = u''. This scheme solves with the boundary of one step before.
    species = lone("x**2", boundary={"all": {"density": "x**2 + 2*t"}})
    case = lvfem.Case(unit_box("interval", 8), species, 1, step=0.01, lumped=True, scheme=Euler)
    with lvfem.Simulation(case, quiet=True) as simulation:
        simulation.run()
    (x,) = simulation.state.points
    (density,) = simulation.state.densities
    lag = np.where((x == 0) | (x == 1), 0, 2 * 0.01)
    assert density == pytest.approx(x**2 + 2 - lag, abs=1e-4)
    (warning,) = simulation.warnings
    assert 'did not give "u" its fixed boundary density at t = 0.01' in warning


def test_the_manuals_scheme_keeps_a_steady_boundary_without_a_warning():
    species = lone("1 + x", boundary={"all": {"density": "1 + x"}})
    result = lvfem.simulate(lvfem.Case(unit_box("interval", 4), species, 1, step=0.5, scheme=Euler))
    assert result.density("u") == pytest.approx(1 + result.points[:, 0])
    assert not result.warnings


def test_the_manuals_scheme_without_a_step_is_warned_of():
    case = lvfem.Case(unit_box("interval", 4), lone(1, growth=-1), 1, scheme=Euler)
    with pytest.warns(lvfem.LvfemWarning, match="time.step is missing.* 0 to 1 in one step"):
        assert lvfem.simulate(case).density("u") == pytest.approx(0.5)
