"""The model on a space: all that a time scheme works with."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property

import dolfinx
import numpy as np

from lvfem.arrays import Floats
from lvfem.case.method import Method
from lvfem.fem import kernels
from lvfem.fem.compiler import compile_kernel
from lvfem.fem.fields import FixedDensity, NetGrowth
from lvfem.fem.reaction_matrix import reaction_adder
from lvfem.fem.solver import Solver
from lvfem.fem.space import Space
from lvfem.fem.sparse import Pattern, PetscMatrix
from lvfem.fem.transport import Diffusion, Transport
from lvfem.model.community import Community

type BuildStage = Callable[[int, float, Floats, float], None]


class Operators:
    """Everything here is collective. `net_growth`, `transport` and `fixed` have an entry per species."""

    def __init__(self, space: Space, community: Community, method: Method) -> None:
        self.space, self.method = space, method
        self.names = [one.name for one in community]
        self.pattern = Pattern(space)
        self._diffusion = Diffusion(self.pattern)
        self.net_growth = [NetGrowth(one, len(community), space) for one in community]
        self.transport = [Transport(one, self._diffusion) for one in community]
        self.fixed = [FixedDensity(one, space) for one in community]
        self.mass_values = self.pattern.assembled(self.pattern.mass_form)
        self._petsc_objects = ExitStack()

    @cached_property
    def mass(self) -> PetscMatrix:
        mass = PetscMatrix(self.pattern, self.mass_values)
        self._petsc_objects.callback(mass.close)
        return mass

    @cached_property
    def solver(self) -> Solver:
        solver = Solver(self.pattern, self.method.solver_tolerance)
        self._petsc_objects.callback(solver.close)
        return solver

    def stage_builder(self) -> BuildStage:
        """A function of (species, Δt, f̃, time) that gives the solver the matrix of `Forms.stage`."""
        return self._plain_stage() if self.method.assembly == "plain" else self._tuned_stage()

    def close(self) -> None:
        self._petsc_objects.close()

    def _tuned_stage(self) -> BuildStage:
        """The form is a sum, and only its term B(f̃) changes from stage to stage."""
        add_reaction = reaction_adder(self.pattern)
        add_scaled = compile_kernel(kernels.add_scaled, kernels.ADD_SCALED, self.space.comm)
        for transport in self.transport:
            transport.at(0.0)

        def build(species: int, dt: float, f: Floats, time: float) -> None:
            D, K = self.transport[species].at(time)
            add_scaled(self.pattern.values, self.mass_values, -dt / 2 * D, K)
            add_reaction(-dt / 2 * f)

        return build

    def _plain_stage(self) -> BuildStage:
        space, pattern, D = self.space, self.pattern, self._diffusion.D
        step, growth = dolfinx.fem.Constant(space.mesh, np.float64(0)), dolfinx.fem.Function(space.joined)
        form = pattern.compile(space.forms.stage(step, D, growth))

        def build(species: int, dt: float, f: Floats, time: float) -> None:
            transport = self.transport[species]
            step.value, D.x.array[:] = dt, transport.D.at(time)
            space.load(growth, f)
            losses = sum(loss.assembled(time) for loss in transport.losses)
            pattern.values[:] = pattern.assembled(form) - dt / 2 * losses

        return build
