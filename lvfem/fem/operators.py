"""The model on a discretisation: all that a time scheme works with."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError, RunError
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.fields import Field, FixedDensity, MeanField
from lvfem.fem.matrices.stages import PlainStages, TunedStages
from lvfem.fem.matrices.transport import Transport
from lvfem.fem.reaction import NodalReaction
from lvfem.linalg.krylov import check_options
from lvfem.linalg.solver import SolveFailure, Solver
from lvfem.model.community import Community
from lvfem.model.method import Method
from lvfem.model.product import Term

type BuildStage = Callable[[int, float, Floats, float], None]

_SHORTER_STEP = "Make time.step shorter."


class Operators:
    """The equations M u_i' = K_i u_i + B(f_i) u_i + M s_i, for one set of the parameters' values.

    `net_growth`, `source`, `transport` and `fixed` have an entry for each species. Everything is
    collective.

    Beside a barrier, a node stands for more or less ground than M gives it. The rows of K_i are
    divided by that fraction, so that schemes can use one M for all species.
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
        self.transport = [
            Transport(species, community.reaction.terms_of(index), discretisation)
            for index, species in enumerate(community)
        ]
        rate_field = partial(self.mean_field, glides=True)
        self.reaction = NodalReaction(
            community.reaction, self.names, self.space, rate_field, method.start
        )
        self.net_growth = [
            partial(self.reaction.per_capita, species) for species in range(len(community))
        ]
        """Functions of all densities and the time, which give f_i at the nodes."""
        self.source = [partial(self.reaction.source, species) for species in range(len(community))]
        """The same for s_i, the rate of change where the species itself is absent."""
        self.fixed = [FixedDensity(species, self.space) for species in community]
        self._petsc_objects = ExitStack()
        check_options(self.space.comm)
        self._described_stage: tuple[int, float, Floats, float] | None = None

    @property
    def mass(self) -> Floats:
        """The matrix M."""
        return self.discretisation.mass

    @property
    def ground(self) -> Floats | None:
        """Each species' weights for the nodes, if barriers make any differ from the space's."""
        if not any(transport.ground for transport in self.transport):
            return None
        return np.array([transport.weights for transport in self.transport])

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
        ground = self.transport[species].ground
        flows = factor * self.sparsity.times(values, density)
        return flows / ground.fractions if ground else flows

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
        right = self._on_own_ground(species, right)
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
        right = self._on_own_ground(moving, right)
        with self._stages.matrix(self.transport[moving], weight, taken_at, growth) as matrix:
            self._solve(solver, species, matrix, right, x, time, remedy, kind, roughly)

    def fields(self) -> Iterator[Field]:
        """Every coefficient but the start."""
        yield from self.reaction.fields
        for transport, fixed in zip(self.transport, self.fixed, strict=True):
            yield from transport.fields
            yield from fixed.fields

    def mean_field(self, species: int, term: Term, glides: bool = False) -> MeanField:
        """A term for the nodes, with its means taken over the ground that a species has."""
        discretisation = self.discretisation
        ground = self.transport[species].ground
        return MeanField(term, discretisation.cells, discretisation.times, ground, glides)

    def close(self) -> None:
        """Frees PETSc's objects."""
        self._petsc_objects.close()

    @cached_property
    def _stages(self) -> TunedStages | PlainStages:
        # A lumped mass on simplices above degree 1 has no form.
        if self.method.assembly == "plain" and self.space.lumped == self.space.forms.lumped:
            return PlainStages(self.discretisation)
        return TunedStages(self.discretisation)

    def _on_own_ground(self, species: int, right: Floats) -> Floats:
        """A stage's right side, with its rows scaled as those of the symmetric matrix are."""
        ground = self.transport[species].ground
        return ground.fractions * right if ground else right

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
