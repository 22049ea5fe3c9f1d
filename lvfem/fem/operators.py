"""The model on a discretisation: all that a time scheme works with."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError, RunError
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.matrices.stages import PlainStages, TunedStages
from lvfem.fem.matrices.transport import Transport
from lvfem.fem.nodal.affinity import IndividualMean, Weighting
from lvfem.fem.nodal.fields import Field, MeanField
from lvfem.fem.nodal.fixed import FixedDensity
from lvfem.fem.nodal.reaction import NodalReaction
from lvfem.linalg.krylov import check_options
from lvfem.linalg.solver import SolveFailure, Solver
from lvfem.model.community import Community
from lvfem.model.method import Method
from lvfem.model.product import Term, weighted
from lvfem.runtime.parallel import reduce

type BuildStage = Callable[[int, float, Floats, float], None]
type _Solve = Callable[[Floats, Floats, Floats, bool], None]
"""A function of the matrix, the right side, x, and whether the matrix is symmetric."""

_SHORTER_STEP = "Make time.step shorter."
_MOST_FACTORISED = 600_000
"""Unknowns. Their factors take about 1 kB each, and beyond this multigrid catches up."""
_MOST_IMBALANCE = 1e-3
"""A larger share is no error of the solver's. It comes from dividing by a sum that cancels."""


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
            community.nodal_reaction, self.names, self.space, rate_field, method.start
        )
        self.net_growth = [
            partial(self.reaction.per_capita, species) for species in range(len(community))
        ]
        """Functions of all densities and the time, which give f_i at the nodes."""
        self.source = [partial(self.reaction.source, species) for species in range(len(community))]
        """The same for s_i, the rate of change where the species itself is absent."""
        self.fixed = [
            FixedDensity(species, discretisation.cells, transport.affinity)
            for species, transport in zip(community, self.transport, strict=True)
        ]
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

    @property
    def affinities(self) -> dict[int, MeanField]:
        """By species, the mean of Q for each node, for those that have one."""
        found = [transport.affinity for transport in self.transport]
        return {species: field for species, field in enumerate(found) if field}

    @property
    def may_factorise(self) -> bool:
        """Whether stiff stages with no growth in them are worth factorising, as they recur."""
        unknowns = self.space.global_size * len(self.names)
        is_steady = all(each.is_symmetric and not each.varies_in_time for each in self.transport)
        return is_steady and self.space.dimension == 2 and unknowns <= _MOST_FACTORISED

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
        mass = self.mass
        with self.discretisation.assembler.workspace() as (values, matrix):
            add_reaction(f, 0.0, mass, values, matrix)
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
        recurs = growth is None and self.may_factorise
        solve = self._solving(species, time, remedy, "stage", roughly, recurs)
        self._solve_stage(species, right, x, weight, time, growth, solve)

    def solve_system(
        self,
        species: int,
        matrix: Floats,
        right: Floats,
        x: Floats,
        *,
        time: float,
        series: str,
        symmetric: bool = True,
    ) -> None:
        """Solves with any matrix on `sparsity`, as `solve_stage` does.

        A symmetric one must be positive definite.
        A species' solves that name the same `series` share their preconditioner.
        """
        self._solving(species, time, _SHORTER_STEP, series, False)(matrix, right, x, symmetric)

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
        solve = self._solving(species, time, remedy, kind, roughly)
        self._solve_stage(moving, right, x, weight, taken_at, growth, solve)

    def fields(self) -> Iterator[Field]:
        """Every coefficient but the start."""
        yield from self.reaction.fields
        for transport, fixed in zip(self.transport, self.fixed, strict=True):
            yield from transport.fields
            yield from fixed.fields

    def mean_field(self, species: int, term: Term, glides: bool = False) -> MeanField:
        """A term for the nodes, with its means taken over the ground that a species has."""
        for transport in self.transport:
            if transport.affinity and transport.affinity.coefficient is term:
                return transport.affinity
        discretisation = self.discretisation
        ground = self.transport[species].ground
        return MeanField(term, discretisation.cells, discretisation.times, ground, glides)

    def mean_over_individuals(self, species: int, term: Term) -> IndividualMean:
        """A term for the nodes, in whose means each place counts for the species' density there."""
        affinity = self.transport[species].affinity
        over_ground = self.mean_field(species, term)
        if not (affinity and term.varies_in_space):
            return IndividualMean(over_ground)
        return IndividualMean(
            self.mean_field(species, weighted(term, affinity.coefficient)),
            Weighting(affinity, over_ground, Field(term, self.space)),
        )

    def close(self) -> None:
        """Frees PETSc's objects."""
        self._petsc_objects.close()

    @cached_property
    def _stages(self) -> TunedStages | PlainStages:
        # A lumped mass on simplices above degree 1 has no form.
        if self.method.assembly == "plain" and self.space.lumped == self.space.forms.lumped:
            return PlainStages(self.discretisation)
        return TunedStages(self.discretisation)

    def _solve_stage(
        self,
        species: int,
        right: Floats,
        x: Floats,
        weight: float,
        time: float,
        growth: Floats | None,
        solve: _Solve,
    ) -> None:
        transport = self.transport[species]
        if transport.ground:
            # The rows are scaled as those of the symmetric matrix are.
            right = transport.ground.fractions * right
        affinity = transport.affinity_at(time)
        with self._stages.matrix(transport, weight, time, growth) as matrix:
            if affinity is None:
                solve(matrix, right, x, transport.is_symmetric)
                return
            # With a lumped M the matrix is symmetric for w. The solver expects the size of M.
            scale = affinity * (self.space.global_size / self.space.comm.allreduce(affinity.sum()))
            first_guess = x / scale
            smooth = first_guess.copy()
            is_symmetric = self.space.lumped and not transport.drift
            solve(self.sparsity.with_scaled_columns(matrix, scale), right, smooth, is_symmetric)
            x += scale * (smooth - first_guess)

    def _solving(
        self,
        species: int,
        time: float,
        remedy: str,
        series: str,
        roughly: bool,
        recurs: bool = False,
    ) -> _Solve:
        """A function that solves for a species, and words a failure."""
        solver = self.solver
        fixed = self.fixed[species]

        def solve(matrix: Floats, right: Floats, x: Floats, symmetric: bool) -> None:
            try:
                solver.solve(
                    matrix,
                    right,
                    x,
                    fixed_nodes=fixed.nodes if fixed else None,
                    series=(species, series),
                    roughly=roughly,
                    symmetric=symmetric,
                    recurs=recurs,
                )
            except SolveFailure as failure:
                raise RunError(
                    f'the linear solve for "{self.names[species]}" failed in the step at '
                    f"t = {time:g} ({failure}). {remedy}"
                ) from None
            if not (roughly or fixed or self.transport[species].is_symmetric):
                self._balance(matrix, right, x)

        return solve

    def _balance(self, matrix: Floats, right: Floats, x: Floats) -> None:
        """Scales a solution so that its residuals add up to 0, and so lose no individuals.

        Otherwise the solver's tolerance would add up over the steps, since its errors are all alike
        where a population gathers.
        """
        sizes = np.abs(x)
        residual = right - self.sparsity.times(matrix, x)
        own = [residual.sum(), self.sparsity.times(matrix, sizes).sum()]
        missing, whole = reduce(self.space.comm, own, MPI.SUM)
        if abs(missing) < _MOST_IMBALANCE * whole:
            x += missing / whole * sizes
