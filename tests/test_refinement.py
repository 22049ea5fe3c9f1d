"""lvfem.verify, and the subdivided meshes that it needs."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import tomli_w
from landscapes import write_gmsh
from support import cli, lone

import lvfem
from lvfem.case.case import document_of
from lvfem.habitat.subdivided import SubdividedHabitat

COMM = MPI.COMM_WORLD
DIFFUSION = 0.1
RIPPLE = lvfem.Case(
    lvfem.Box([(0, 1)], [8]),
    lone("1 + cos(pi*x)", diffusion=DIFFUSION, growth=1),
    end=1,
    step=0.05,
    every=0.5,
)


def true_field_error(case):
    """The relative error in L² at the end, against the exact solution of RIPPLE."""
    result = lvfem.simulate(case)
    along = (np.arange(100) + 0.5) / 100
    points = np.reshape(np.meshgrid(along, along), (2, -1)).T
    exact = np.e * (1 + np.exp(-DIFFUSION * np.pi**2) * np.cos(np.pi * points[:, 0]))
    return np.linalg.norm(result.density("u", points) - exact) / np.linalg.norm(exact)


@pytest.mark.collective
def test_the_error_of_the_total_is_the_true_one_at_each_time():
    estimate = lvfem.verify(RIPPLE)
    assert list(estimate.times) == [0.5, 1]
    true_errors = estimate.totals["u"] / np.exp(estimate.times) - 1
    assert estimate.total_errors["u"] == pytest.approx(true_errors, rel=0.05)
    assert estimate.refinements == ("habitat.cells=[16]", "time.step=0.025")
    assert estimate.verdict == "good"


@pytest.mark.filterwarnings("ignore::lvfem.LvfemWarning")
def test_a_file_with_a_long_step_is_not_called_good(tmp_path):
    case = replace(RIPPLE, step=0.5, end=4, every=None, times=[0.5])
    (tmp_path / "a.toml").write_text(tomli_w.dumps(document_of(case).sections))
    estimate = lvfem.verify(tmp_path / "a.toml")
    # Each step multiplies by 1.25 / 0.75, in place of exp(0.5).
    assert estimate.total_errors["u"][-1] == pytest.approx((5 / 3) ** 8 / np.exp(4) - 1, rel=0.05)
    assert estimate.verdict == "rough"
    assert estimate.good_until(np.array([0.005, 0.09])) == 0.5


@pytest.mark.collective
def test_positive_is_verified_on_given_triangles():
    mesh = dolfinx.mesh.create_unit_square(COMM, 8, 8)
    case = replace(RIPPLE, habitat=mesh, scheme="positive")
    estimate = lvfem.verify(case)
    assert estimate.refinements == ("its cells subdivided", "time.step=0.025")
    assert 0.5 < estimate.field_errors["u"][-1] / true_field_error(case) < 2


@pytest.mark.slow
def test_the_command_verifies_positive_on_a_triangle_mesh_file(here):
    def square(model):
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.synchronize()

    path = write_gmsh(here / "square.msh", square, MeshSizeMax=0.125)
    case = replace(RIPPLE, habitat=lvfem.HabitatFile(path), scheme="positive")
    Path("a.toml").write_text(tomli_w.dumps(document_of(case).sections))
    done = cli("verify", "a.toml")
    assert done.returncode == 0, done.stderr
    assert "its cells subdivided" in done.stdout
    assert done.stdout.count("good") == 2
    assert 0.5 < lvfem.verify("a.toml").field_errors["u"][-1] / true_field_error(case) < 2


def unit_mesh(dimension):
    if dimension == 1:
        return dolfinx.mesh.create_unit_interval(COMM, 6)
    if dimension == 2:
        return dolfinx.mesh.create_unit_square(COMM, 6, 4)
    return dolfinx.mesh.create_unit_cube(COMM, 4, 2, 2)


def owned_midpoints(mesh, dimension, entities):
    owned = entities[entities < mesh.topology.index_map(dimension).size_local]
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    local = dolfinx.mesh.compute_midpoints(mesh, dimension, owned.astype(np.int32))
    return np.concatenate(COMM.allgather(local))


class WithWesternHalf:
    """A habitat with the region "west", where x < 1/2."""

    def __init__(self, habitat):
        self.habitat = habitat

    def build(self, comm):
        domain = self.habitat.build(comm)
        mesh = domain.mesh
        west = dolfinx.mesh.locate_entities(mesh, mesh.topology.dim, lambda x: x[0] < 0.51)
        return replace(domain, regions={"west": west})


@pytest.mark.collective
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_subdividing_keeps_each_boundary_and_region_in_its_place(dimension):
    with lvfem.Simulation(replace(RIPPLE, habitat=unit_mesh(dimension)), quiet=True) as simulation:
        plan = simulation.plan
    coarse = plan.habitat.build(COMM)
    habitat = SubdividedHabitat(WithWesternHalf(plan.habitat), plan.summary)
    fine = habitat.build(COMM)

    cell_count = fine.mesh.topology.index_map(dimension).size_global
    assert cell_count == habitat.summary().cell_count == 2**dimension * plan.summary.cell_count
    west = owned_midpoints(fine.mesh, dimension, fine.regions["west"])
    assert len(west) == cell_count / 2
    assert west[:, 0].max() < 0.5
    for name, facets in coarse.boundaries.items():
        before = owned_midpoints(coarse.mesh, dimension - 1, facets)
        after = owned_midpoints(fine.mesh, dimension - 1, fine.boundaries[name])
        assert len(after) == 2 ** (dimension - 1) * len(before)
        assert after.mean(axis=0) == pytest.approx(before.mean(axis=0))
