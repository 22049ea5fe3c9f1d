import gc
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import nbclient
import nbformat
import numpy as np
import psutil
import pytest
import threadpoolctl
from support import COMM, PATIENCE, lone, unit_box

import lvfem

LOGISTIC = lvfem.Case(
    unit_box("quadrilateral", 4), lone(0.1, growth=1, crowding=1), 1, step=0.01, every=0.5
)


def logistic(time, start=0.1):
    return 1 / (1 + (1 / start - 1) * np.exp(-time))


@pytest.mark.collective
def test_a_result_answers_at_any_point_and_output_time():
    result = lvfem.simulate(replace(LOGISTIC, species=lone("x^2 + y", diffusion=0), degree=2))
    assert list(result.times) == [0, 0.5, 1]
    assert result.density("u", at=[(0.3, 0.1), (1, 1), (0.5, 0.5)], time=0.5) == pytest.approx(
        [0.19, 2, 0.75]
    )
    assert result.density("u", at=(0.3, 0.1)) == pytest.approx(0.19)
    assert result.density("u") == pytest.approx(result.points[:, 0] ** 2 + result.points[:, 1])
    for call, message in [
        (lambda: result.density("u", at=[(1.001, 0)]), "outside the habitat"),
        (lambda: result.density("U"), 'Did you mean "u"'),
        (lambda: result.density("u", time=0.4), "nearest output time is 0.5"),
        (lambda: result.density("u", at=np.ones((2, 5))), "one to a row"),
    ]:
        with pytest.raises(lvfem.InputError, match=message):
            call()


@pytest.mark.parametrize("length", [1e-7, 1e7])
def test_points_are_found_in_any_units(length):
    case = lvfem.Case(
        lvfem.Box([(0, length)] * 2, [3, 3], cell_type="triangle"),
        lone("x*y", diffusion=0),
        1,
        step=1,
        degree=2,
    )
    points = np.random.default_rng(0).uniform(0, length, (50, 2))
    assert lvfem.simulate(case).density("u", points) / points.prod(axis=1) == pytest.approx(1)


@pytest.mark.collective
def test_stepping_by_hand_with_a_harvest():
    with lvfem.Simulation(LOGISTIC) as simulation:
        simulation.step()
        assert simulation.time == pytest.approx(0.01)
        simulation.advance(0.737)
        assert simulation.time == 0.737
        assert simulation.state.function("u").x.array == pytest.approx(logistic(0.737), rel=1e-4)
        simulation.set_density("u", 0.05)
        simulation.advance(1)
        assert simulation.finished
        assert simulation.state.totals()["u"] == pytest.approx(logistic(0.263, 0.05), rel=1e-4)


@pytest.mark.slow
@pytest.mark.collective
def test_observers_see_outputs_and_steps_with_one_blas_thread_in_the_scheme():
    class Counter(lvfem.Observer):
        steps = 0

        def on_step(self, state):
            self.steps += 1

    def growth(t):
        threads.extend(
            pool["num_threads"]
            for pool in (threadpoolctl.threadpool_info() if 0.99 < t < 1 else [])
        )
        return 1

    counter = Counter()
    times = []
    threads = []
    with threadpoolctl.threadpool_limits(2):
        lvfem.simulate(
            replace(LOGISTIC, species=lone(0.1, growth=growth)),
            observers=[counter, lambda state: times.append(state.time)],
        )
    assert (counter.steps, times, set(threads)) == (100, [0, 0.5, 1], {1})


@pytest.mark.collective
def test_an_error_on_one_rank_reaches_all():
    def fragile(state):
        if COMM.rank == COMM.size - 1 and state.time > 0:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        lvfem.simulate(LOGISTIC, observers=[fragile])
    species = lone(0.1, growth=lambda t: 1 / (COMM.rank != COMM.size - 1 or abs(t - 0.105) > 1e-6))
    with pytest.raises(lvfem.RunError, match=r"species\.u\.growth: .*division by zero"):
        lvfem.simulate(replace(LOGISTIC, species=species))


@pytest.mark.collective
def test_a_scheme_of_ones_own():
    class ReactionByEuler:
        def __init__(self, operators):
            self.growth = operators.net_growth[0]
            self.steps = lvfem.EqualSteps(operators.method.step)

        def advance(self, state, stop):
            dt, end = self.steps.next(state.time, stop)
            state.densities[0] *= 1 + dt * self.growth(state.densities, state.time)
            state.time = end

    result = lvfem.simulate(replace(LOGISTIC, scheme=ReactionByEuler, step=0.5))
    assert result.totals["u"] == pytest.approx([0.1, 0.145, 0.145 * (1 + 0.5 * 0.855)])


@pytest.mark.collective
def test_a_dolfinx_mesh_as_the_habitat():
    mesh = dolfinx.mesh.create_unit_square(COMM, 5, 5)
    named = lvfem.MeshHabitat(
        mesh, {"river": lambda x: np.isclose(x[0], 0), "road": lambda x: np.isclose(x[0], 1)}
    )
    for habitat, source, sink in [(mesh, "left", "right"), (named, "river", "road")]:
        species = lone(
            "2 - x", diffusion="1 + y", boundary={source: {"density": 2}, sink: {"loss": "1 + y"}}
        )
        result = lvfem.simulate(
            lvfem.Case(habitat, species, 0.1, step=0.01, solver_tolerance=1e-12)
        )
        assert result.function("u").function_space.mesh is mesh
        assert result.density("u") == pytest.approx(2 - result.points[:, 0], abs=1e-9)


@pytest.mark.collective
def test_each_rank_can_run_a_case_of_its_own():
    start = 0.1 * (COMM.rank + 1)
    result = lvfem.simulate(
        replace(LOGISTIC, species=lone(start, growth=1, crowding=1)), comm=MPI.COMM_SELF
    )
    assert result.density("u", (0.5, 0.5)) == pytest.approx(logistic(1, start), rel=1e-4)


def test_negative_densities_are_reported_with_their_size():
    case = lvfem.Case(
        unit_box("interval", 10), lone("clip(5 - 10 * x, 0, 1)", diffusion=1e-3), 1, step=0.1
    )
    with pytest.warns(lvfem.LvfemWarning, match=r'"u" dipped below zero, to -0\.0\d+'):
        assert lvfem.simulate(case).minima["u"][-1] < -0.01


def free_communicators():
    taken = []
    try:
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in taken:
        comm.Free()
    return len(taken)


@pytest.mark.slow
@pytest.mark.collective
def test_200_simulations_leak_neither_memory_nor_communicators(shared_path):
    species = lone("1 + x", growth=1, crowding=1, boundary={"left": {"density": 1}})
    case = lvfem.Case(
        unit_box("quadrilateral", 30, periodic=["y"]), species, 0.001, step=0.001, pictures=False
    )
    # With the collector off, whatever hangs in a cycle shows up too.
    gc.collect()
    gc.disable()
    try:
        kept = [lvfem.simulate(case) for _ in range(3)]
        communicators = free_communicators()
        gc.collect()
        memory = psutil.Process().memory_info().rss
        kept += [lvfem.simulate(case) for _ in range(200 if COMM.size == 1 else 30)]
        kept += [lvfem.simulate(case, shared_path / name) for name in "ab"]
        assert free_communicators() >= communicators
    finally:
        gc.enable()
    del kept
    gc.collect()
    assert psutil.Process().memory_info().rss - memory < 40e6


@pytest.mark.slow
def test_a_plot_shows_once_in_jupyter(here):
    source = """
import lvfem
species = [lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial="gaussian(0, 0, 2)")]
lvfem.simulate(lvfem.Case(lvfem.Box([(0, 9), (0, 9)], [9, 9]), species, end=1, step=0.1)).plot()
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    nbclient.NotebookClient(notebook, kernel_name="python3", timeout=PATIENCE).execute()
    assert sum("image/png" in output.get("data", {}) for output in notebook.cells[0].outputs) == 1
    assert not list(here.iterdir())
