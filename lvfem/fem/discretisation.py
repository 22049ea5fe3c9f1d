"""What a run builds once, whatever the values of its parameters."""

from collections.abc import Sequence
from functools import cached_property

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from lvfem.arrays import Floats, Points
from lvfem.fem.flow.fine_diffusion import FineDiffusion
from lvfem.fem.flow.patches import Patches
from lvfem.fem.inwards import moved_inwards
from lvfem.fem.matrices.assembly import Assembler
from lvfem.fem.matrices.reaction_matrix import AddReaction, reaction_adder
from lvfem.fem.means.cells import Cells
from lvfem.fem.space import Space
from lvfem.model.community import Community, Population
from lvfem.model.formulas.scope import Value
from lvfem.model.formulas.structure import is_same

_MOST_KNOWN = 32


class QuadraturePoints:
    """The points at which the stiffness form takes a coefficient, and a function on them."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.comm = space.comm
        rule = space.forms.stiffness_quadrature()
        element = basix.ufl.quadrature_element(
            space.cell_type, scheme=rule["quadrature_rule"], degree=rule["quadrature_degree"]
        )
        self.function_space = dolfinx.fem.functionspace(space.mesh, element)

    def function(self) -> dolfinx.fem.Function:
        return dolfinx.fem.Function(self.function_space)

    @cached_property
    def evaluation_points(self) -> Points:
        points = self.function_space.tabulate_dof_coordinates()[:, : self._space.dimension]
        cells = self.function_space.dofmap.list
        points.T[:, cells] = moved_inwards(points.T[:, cells])
        return np.ascontiguousarray(points.T)

    @cached_property
    def region_shares(self) -> Floats:
        regions = self._space.domain.regions
        shares = np.zeros((len(regions), self.evaluation_points.shape[1]))
        for row, cells in zip(shares, regions.values(), strict=True):
            row[self.function_space.dofmap.list[cells]] = 1
        return shares


class Discretisation:
    """A space with its sparsity pattern, its compiled forms and the matrices M and K(1).

    It serves every community whose coefficients vary where those of the first one do. If that one
    meets a barrier, `space` has a lumped mass, since any other would couple the two banks.
    `times` are those at which to look for detail that changes. Everything is collective.
    """

    def __init__(self, space: Space, community: Community, times: Sequence[float] = ()) -> None:
        self.patches = Patches(space)
        self.times = times
        self._known: list[tuple[Population, FineDiffusion]] = []
        fine = self._fine_diffusions(community)
        has_barriers = any(diffusion.has_barriers for diffusion in fine)
        self.space = space.with_lumping() if has_barriers and not space.lumped else space
        self.cells = Cells(self.space)
        self._has_uneven_diffusion = _has_uneven_diffusion(community)
        self._is_coupled = np.zeros(space.cell_count, dtype=bool)
        for diffusion in fine:
            self._is_coupled[diffusion.rough_cells] = True
        if self.space.lumped:
            subcells = self.patches.of_cells(np.flatnonzero(self._is_coupled))
            coupled = self.patches.nodes(subcells) if fine else None
            self.assembler = Assembler(self.space, self._any_stiffness(), coupled)
        else:
            self.assembler = Assembler(self.space)
        self.sparsity = self.assembler.sparsity

    def suits(self, community: Community) -> bool:
        """Whether the pattern has room for this community's matrices, and the mass suits them."""
        fits = self._has_uneven_diffusion or not _has_uneven_diffusion(community)
        for diffusion in self._fine_diffusions(community):
            if self.space.lumped:
                fits &= bool(self._is_coupled[diffusion.rough_cells].all())
            else:
                fits &= not diffusion.has_barriers
        return self.space.comm.allreduce(bool(fits), op=MPI.LAND)

    def fine_diffusion(self, species: Population) -> FineDiffusion | None:
        """The flow problems of a species' diffusion, unless the UFL form takes it at all times."""
        diffusion = species.movement.diffusion
        if not diffusion.varies_in_space or diffusion.dependence.is_taken_at_nodes:
            return None
        found = next((fine for other, fine in self._known if _move_alike(species, other)), None)
        if found is None:
            ruled = species.ruled_boundaries
            nodes = self.patches.space.nodes_on(ruled) if ruled else np.zeros(0, dtype=np.int64)
            found = FineDiffusion(diffusion, self.patches, nodes, self.times)
            # Only the latest are kept, since a fit may try thousands.
            self._known = [*self._known[1 - _MOST_KNOWN :], (species, found)]
        return found if found.may_be_rough else None

    @cached_property
    def quadrature(self) -> QuadraturePoints:
        return QuadraturePoints(self.space)

    @cached_property
    def mass(self) -> Floats:
        """The matrix M."""
        if not self.space.lumped:
            return self.assembler.assembled(self.assembler.mass_form)
        values = np.zeros(self.sparsity.entry_count)
        values[self.sparsity.diagonal] = self.space.weights
        return values

    @cached_property
    def unit_stiffness(self) -> Floats:
        """The matrix K for D = 1."""
        return self.assembler.assembled(self.assembler.compile(self.space.forms.K(1.0)))

    def stiffness(self, diffusion: Value) -> Floats:
        """The matrix K for a D that is given at the quadrature points."""
        function, form = self._stiffness_form
        function.x.array[:] = diffusion
        return self.assembler.assembled(form)

    @cached_property
    def add_reaction(self) -> AddReaction:
        return reaction_adder(self.assembler)

    @cached_property
    def _stiffness_form(self) -> tuple[dolfinx.fem.Function, dolfinx.fem.Form]:
        function = self.quadrature.function()
        return function, self.assembler.compile(self.space.forms.K(function))

    def _fine_diffusions(self, community: Community) -> list[FineDiffusion]:
        found = [self.fine_diffusion(species) for species in community]
        return [diffusion for diffusion in found if diffusion]

    def _any_stiffness(self) -> ufl.Form:
        """A K whose zeros are those of every K in the run."""
        if not self._has_uneven_diffusion:
            return self.space.forms.K(1.0)
        # A random D undoes the cancellations that an even one has.
        function = self.quadrature.function()
        function.x.array[:] = np.random.default_rng(0).uniform(1, 2, len(function.x.array))
        return self.space.forms.K(function)


def _move_alike(species: Population, other: Population) -> bool:
    """Whether two species have the same flow problems."""
    if species.ruled_boundaries != other.ruled_boundaries:
        return False
    return is_same(species.movement.diffusion.tree, other.movement.diffusion.tree)


def _has_uneven_diffusion(community: Community) -> bool:
    return any(species.movement.diffusion.varies_in_space for species in community)
