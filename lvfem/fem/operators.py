"""The model on a space: all that a time scheme works with."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property, lru_cache

import dolfinx
import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.fem.fields import Field, FixedDensity, NetGrowth
from lvfem.fem.reaction_matrix import AddReaction, reaction_adder
from lvfem.fem.space import Space
from lvfem.fem.transport import Diffusion, Transport
from lvfem.linalg.solver import SolveFailure, Solver
from lvfem.model.coefficient import Coefficient
from lvfem.model.community import Community
from lvfem.model.method import Method

type BuildStage = Callable[[int, float, Floats, float], None]


class Operators:
    """Everything here is collective. `net_growth`, `transport` and `fixed` have an entry per species."""

    def __init__(self, space: Space, community: Community, method: Method) -> None:
        self.space, self.method = space, method
        self.names = [one.name for one in community]
        self._diffusion = Diffusion(
            space, not any(one.diffusion.varies_in_space for one in community)
        )
        self.pattern = self._diffusion.pattern
        self.net_growth = [NetGrowth(one, len(community), space) for one in community]
        self.transport = [Transport(one, self._diffusion) for one in community]
        self.fixed = [FixedDensity(one, space) for one in community]
        for transport in self.transport:
            transport.at(0.0)
        self._petsc_objects = ExitStack()
        if not (method.scheme == "adaptive" and space.lumped):
            # Made now: assembling M later would overwrite a matrix that had been built for it.
            _ = self.solver

    @cached_property
    def mass(self) -> Floats:
        if not self.space.lumped:
            return self.pattern.assembled(self.pattern.mass_form)
        values = np.zeros_like(self.pattern.values)
        values[self.pattern.diagonal] = self.space.weights
        return values

    @cached_property
    def solver(self) -> Solver:
        solver = Solver(self.pattern, self.mass, self.method.solver_tolerance)
        self._petsc_objects.callback(solver.close)
        return solver

    def mass_times(self, density: Floats) -> Floats:
        return (
            self.space.weights * density
            if self.space.lumped
            else self.pattern.times(self.mass, density)
        )

    def transport_times(self, species: int, density: Floats, time: float) -> Floats:
        """K u."""
        D, K = self.transport[species].at(time)
        return D * self.pattern.times(K, density)

    def reaction_times(self, f: Floats, density: Floats) -> Floats:
        """B(f) u. It may overwrite the solver's matrix."""
        if self.space.lumped:
            return self.space.weights * f * density
        add_reaction = self._add_reaction
        self.pattern.values[:] = 0
        add_reaction(f)
        return self.pattern.times(self.pattern.values, density)

    def build_diffusion(self, species: int, weight: float, time: float) -> None:
        """Gives the solver the matrix M − weight K."""
        D, K = self.transport[species].at(time)
        self.pattern.set_sum(self.mass, -weight * D, K)

    def stage_builder(self) -> BuildStage:
        """A function of (species, Δt, f̃, time) that gives the solver the matrix of `Forms.stage`."""
        return self._plain_stage() if self.method.assembly == "plain" else self._tuned_stage()

    def solve(
        self,
        species: int,
        right: Floats,
        x: Floats,
        time: float,
        remedy: str,
        kind: str = "",
        roughly: bool = False,
    ) -> None:
        """With the matrix last built. `x` comes in as the first guess, and keeps its fixed densities."""
        fixed = self.fixed[species]
        try:
            self.solver.solve(right, x, fixed.nodes if fixed else None, (species, kind), roughly)
        except SolveFailure as failure:
            raise RunError(
                f'the linear solve for "{self.names[species]}" failed in the step from t = {time:g} '
                f"({failure}). {remedy}"
            ) from None

    def fields(self) -> Iterator[Field]:
        """Every coefficient but the start."""
        for growth, transport, fixed in zip(
            self.net_growth, self.transport, self.fixed, strict=True
        ):
            yield from (
                *growth.fields,
                transport.D,
                *(loss.rate for loss in transport.losses),
                *fixed.fields,
            )

    def weights_within(self, region: Coefficient) -> Callable[[float], Floats]:
        """A function of time. A region whose edges follow the cells' is integrated exactly."""
        share, function = Field(region, self._diffusion), self._diffusion.D
        form = self.pattern.compile(self.space.forms.weights_within(function))

        @lru_cache(maxsize=1)
        def weights(time: float) -> Floats:
            function.x.array[:] = share.at(time)
            return self.space.assembled(form)

        return lambda time: weights(time * share.varies_in_time)

    def close(self) -> None:
        self._petsc_objects.close()

    @cached_property
    def _add_reaction(self) -> AddReaction:
        return reaction_adder(self.pattern)

    def _tuned_stage(self) -> BuildStage:
        """The form is a sum, and only its term B(f̃) changes from stage to stage."""
        add_reaction = self._add_reaction

        def build(species: int, dt: float, f: Floats, time: float) -> None:
            D, K = self.transport[species].at(time)
            np.multiply(K, -dt / 2 * D, out=self.pattern.values)
            # M is B(1), so it need not be read.
            add_reaction(1 - dt / 2 * f)

        return build

    def _plain_stage(self) -> BuildStage:
        space, pattern, D = self.space, self.pattern, self._diffusion.D
        step, growth = (
            dolfinx.fem.Constant(space.mesh, np.float64(0)),
            dolfinx.fem.Function(space.periodic),
        )
        form = pattern.compile(space.forms.stage(step, D, growth))

        def build(species: int, dt: float, f: Floats, time: float) -> None:
            transport = self.transport[species]
            step.value, D.x.array[:] = dt, transport.D.at(time)
            space.load(growth, f)
            losses = sum(loss.assembled(time) for loss in transport.losses)
            pattern.values[:] = pattern.assembled(form) - dt / 2 * losses

        return build
