"""The model on a discretisation: all that a time scheme works with."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property, lru_cache, partial

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError, RunError
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.fields import Field, FixedDensity, NodalReaction
from lvfem.fem.matrices.stages import PlainStages, TunedStages
from lvfem.fem.matrices.transport import Transport
from lvfem.linalg.solver import SolveFailure, Solver
from lvfem.model.coefficient import Coefficient
from lvfem.model.community import Community
from lvfem.model.method import Method

type BuildStage = Callable[[int, float, Floats, float], None]

_SHORTER_STEP = "Make time.step shorter."


class Operators:
    """The equations M u_i' = K_i u_i + B(f_i) u_i, for one set of the parameters' values.

    `net_growth`, `transport` and `fixed` have an entry for each species. Everything is collective.
    """

    def __init__(
        self, discretisation: Discretisation, community: Community, method: Method
    ) -> None:
        assert discretisation.suits(community), "its pattern was made for an even diffusion"
        self.discretisation = discretisation
        self.space = discretisation.space
        self.sparsity = discretisation.sparsity
        self.method = method
        self.names = list(community.names)
        self.reaction = NodalReaction(community.reaction, self.space)
        self.net_growth = [
            partial(self.reaction.per_capita, species) for species in range(len(community))
        ]
        """Functions of all densities and the time, which give f_i at the nodes."""
        self.transport = [Transport(species.movement, discretisation) for species in community]
        self.fixed = [FixedDensity(species, self.space) for species in community]
        self._petsc_objects = ExitStack()
        self._described_stage: tuple[int, float, Floats, float] | None = None

    @property
    def mass(self) -> Floats:
        """The matrix M."""
        return self.discretisation.mass

    @cached_property
    def solver(self) -> Solver:
        solver = Solver(
            self.sparsity,
            self.mass,
            self.method.solver_tolerance,
            dimension=self.space.dimension,
        )
        self._petsc_objects.callback(solver.close)
        return solver

    def mass_times(self, density: Floats) -> Floats:
        """M u."""
        if self.space.lumped:
            return self.space.weights * density
        return self.sparsity.times(self.mass, density)

    def transport_times(self, species: int, density: Floats, time: float) -> Floats:
        """K u."""
        factor, values = self.transport[species].at(time)
        return factor * self.sparsity.times(values, density)

    def reaction_times(self, f: Floats, density: Floats) -> Floats:
        """B(f) u."""
        if self.space.lumped:
            return self.space.weights * f * density
        add_reaction = self.discretisation.add_reaction
        with self.discretisation.assembler.workspace() as (values, matrix):
            values[:] = 0
            add_reaction(f, values, matrix)
            return self.sparsity.times(values, density)

    def solve_stage(
        self,
        species: int,
        right: Floats,
        x: Floats,
        *,
        weight: float,
        time: float,
        growth: Floats | None = None,
        remedy: str = _SHORTER_STEP,
        roughly: bool = False,
    ) -> None:
        """Solves (M − weight (K + B(growth))) x = right for one species, with K taken at `time`.

        `x` comes in as the first guess, and keeps its values at the nodes of fixed density.
        `remedy` ends the message if the solve fails. `roughly` asks for about one digit.
        """
        solver = self.solver
        with self._stages.matrix(self.transport[species], weight, time, growth) as matrix:
            self._solve(solver, species, matrix, right, x, time, remedy, "stage", roughly)

    def solve_system(
        self, species: int, matrix: Floats, right: Floats, x: Floats, *, time: float, series: str
    ) -> None:
        """Solves with any positive definite matrix on `sparsity`, as `solve_stage` does.

        A species' solves that name the same `series` share their preconditioner.
        """
        self._solve(self.solver, species, matrix, right, x, time, _SHORTER_STEP, series, False)

    def stage_matrix(
        self, species: int, *, weight: float, time: float, growth: Floats | None = None
    ) -> Floats:
        """A copy of the matrix that `solve_stage` solves with."""
        with self._stages.matrix(self.transport[species], weight, time, growth) as matrix:
            return matrix.copy()

    def stage_builder(self) -> BuildStage:
        """A function of (species, Δt, f, time) that chooses M − ½Δt (K + B(f)) for `solve`.

        This pair is lvfem 0.1's way to do what `solve_stage` does in one call.
        """

        def describe(species: int, dt: float, f: Floats, time: float) -> None:
            self._described_stage = (species, dt / 2, np.array(f), time)

        return describe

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
        """Solves with the matrix that was last chosen through `stage_builder`."""
        if self._described_stage is None:
            raise InputError("method.scheme: solve() has no matrix yet. Call solve_stage().")
        moving, weight, growth, taken_at = self._described_stage
        solver = self.solver
        with self._stages.matrix(self.transport[moving], weight, taken_at, growth) as matrix:
            self._solve(solver, species, matrix, right, x, time, remedy, kind, roughly)

    def fields(self) -> Iterator[Field]:
        """Every coefficient but the start."""
        yield from self.reaction.fields
        for transport, fixed in zip(self.transport, self.fixed, strict=True):
            yield from transport.fields
            yield from fixed.fields

    def weights_within(self, region: Coefficient) -> Callable[[float], Floats]:
        """A function of time that gives the nodes' weights in an integral over a region."""
        quadrature = self.discretisation.quadrature
        share = Field(region, quadrature)
        function = quadrature.function()
        form = self.discretisation.assembler.compile(self.space.forms.weights_within(function))
        space = self.space

        @lru_cache(maxsize=1)
        def weights(time: float) -> Floats:
            function.x.array[:] = share.at(time)
            return space.assembled(form)

        return lambda time: weights(time if share.varies_in_time else 0.0)

    def close(self) -> None:
        """Frees PETSc's objects."""
        self._petsc_objects.close()

    @cached_property
    def _stages(self) -> TunedStages | PlainStages:
        if self.method.assembly == "plain":
            return PlainStages(self.discretisation)
        return TunedStages(self.discretisation)

    def _solve(
        self,
        solver: Solver,
        species: int,
        matrix: Floats,
        right: Floats,
        x: Floats,
        time: float,
        remedy: str,
        series: str,
        roughly: bool,
    ) -> None:
        fixed = self.fixed[species]
        try:
            solver.solve(
                matrix,
                right,
                x,
                fixed_nodes=fixed.nodes if fixed else None,
                series=(species, series),
                roughly=roughly,
                symmetric=self.transport[species].is_symmetric,
            )
        except SolveFailure as failure:
            raise RunError(
                f'the linear solve for "{self.names[species]}" failed in the step at t = {time:g} '
                f"({failure}). {remedy}"
            ) from None
