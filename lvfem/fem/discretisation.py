"""What a run builds once, whatever the values of its parameters."""

from collections.abc import Sequence
from functools import cached_property

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from lvfem.arrays import Floats, Points
from lvfem.errors import InputError
from lvfem.fem.drift.layers import RINGS_FROM, Layers
from lvfem.fem.drift.velocity import Velocity, broken_space
from lvfem.fem.flow.fine_diffusion import FineDiffusion
from lvfem.fem.flow.patches import Patches
from lvfem.fem.inwards import moved_inwards
from lvfem.fem.matrices.assembly import Assembler
from lvfem.fem.matrices.reaction_matrix import AddReaction, reaction_adder
from lvfem.fem.means.cells import Cells
from lvfem.fem.means.starts import Start, StartingGround, start_of
from lvfem.fem.nodal.fields import CellField
from lvfem.fem.space import Space
from lvfem.model.coefficient import Coefficient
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

    def by_cell(self, values: Value) -> Floats:
        """Values at these points, by this rank's cells and their points."""
        points = self.function_space.dofmap.list[: self._space.cell_count]
        return (
            np.asarray(values)[points] if np.ndim(values) else np.broadcast_to(values, points.shape)
        )

    def from_cells(self, values: Floats) -> Floats:
        """The reverse of `by_cell`."""
        points = self.function_space.dofmap.list
        flat = np.zeros(points.size)
        flat[points[: self._space.cell_count]] = values
        return flat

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
    has a density that jumps, as at a barrier, `space` has a lumped mass, which alone does not ring.
    `times` are those at which to look for detail that changes. Everything is collective.
    """

    def __init__(self, space: Space, community: Community, times: Sequence[float] = ()) -> None:
        self.patches = Patches(space)
        self.times = times
        self._known: list[tuple[Population, FineDiffusion]] = []
        self._starts: dict[str, tuple[Coefficient, StartingGround | None, Start]] = {}
        fine = self._fine_diffusions(community)
        self.space = space
        self.cells = Cells(space)
        self._drifts: list[tuple[Population, Velocity, Layers]] = []
        self.why_lumped = "" if space.lumped else self._why_lumping_is_needed(community)
        """Why the mass is lumped although the method's is not, in words; or nothing."""
        if self.why_lumped:
            self.space = space.with_lumping()
            self.cells = Cells(self.space)
            self._drifts = []
            _refuse_drift_on_subcells(self.space, community, self.why_lumped)
        self._has_drift = _has_drift(community)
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
        fits &= self._has_drift or not _has_drift(community)
        if self.space.lumped:
            for diffusion in self._fine_diffusions(community):
                fits &= bool(self._is_coupled[diffusion.rough_cells].all())
        else:
            fits &= not self._why_lumping_is_needed(community)
        return self.space.comm.allreduce(bool(fits), op=MPI.LAND)

    def fine_diffusion(self, species: Population) -> FineDiffusion | None:
        """The flow problems of a species' diffusion, unless the UFL form takes it at all times."""
        diffusion = species.movement.conductance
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

    def start_of(self, initial: Coefficient, ground: StartingGround | None) -> Start:
        """A species' start, which is worked out again only if it has changed."""
        if initial.key in self._starts:
            earlier, its_ground, start = self._starts[initial.key]
            is_at_same_time = earlier.start == initial.start or not initial.varies_in_time
            if its_ground is ground and is_at_same_time and is_same(earlier.tree, initial.tree):
                return start
        start = start_of(initial, self.cells, ground)
        self._starts[initial.key] = (initial, ground, start)
        return start

    def drift_of(self, species: Population) -> tuple[Velocity, Layers]:
        """A drifting species' velocity, and what finds its layers."""
        for other, velocity, layers in self._drifts:
            if other is species:
                return velocity, layers
        movement = species.movement
        assert movement.drift
        velocity = Velocity(movement.drift, movement.affinity, self.cells, self.times)
        layers = Layers(self.cells, movement)
        self._drifts = [*self._drifts[1 - _MOST_KNOWN :], (species, velocity, layers)]
        return velocity, layers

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

    def _why_lumping_is_needed(self, community: Community) -> str:
        if any(diffusion.has_barriers for diffusion in self._fine_diffusions(community)):
            return "individuals would otherwise cross a barrier in the diffusion"
        if any(affinity.dependence.can_jump for affinity in community.affinities.values()):
            return "the density would otherwise ring where it jumps"
        if any(self._rings_in_layers(species) for species in community if species.movement.drift):
            return "the density would otherwise ring where drift piles it up"
        return ""

    def _rings_in_layers(self, species: Population) -> bool:
        velocity, layers = self.drift_of(species)
        conductance = CellField(species.movement.conductance, self.cells, self.times)
        is_seasonal = any(part.varies_in_time for part in species.movement.inner_coefficients)
        for time in self.times if is_seasonal else [species.initial.start]:
            found = layers.find(velocity.at(time), conductance.at(time).mean(axis=1))
            if self.space.comm.allreduce(found.peclet.max(initial=0.0), op=MPI.MAX) > RINGS_FROM:
                return True
        return False

    def _any_stiffness(self) -> ufl.Form:
        """A K whose zeros are those of every K in the run."""
        if not (self._has_uneven_diffusion or self._has_drift):
            return self.space.forms.K(1.0)
        # A random D undoes the cancellations that an even one has.
        function = self.quadrature.function()
        function.x.array[:] = np.random.default_rng(0).uniform(1, 2, len(function.x.array))
        form = self.space.forms.K(function)
        if self._has_drift:
            velocity = dolfinx.fem.Function(broken_space(self.cells, self.space.dimension))
            speeds = np.random.default_rng(1).uniform(1, 2, len(velocity.x.array))
            velocity.x.array[:] = speeds / np.ptp(self.space.domain.extent, axis=1).max()
            form += self.space.forms.A(velocity)
        return form


def _move_alike(species: Population, other: Population) -> bool:
    """Whether two species have the same flow problems."""
    if species.ruled_boundaries != other.ruled_boundaries:
        return False
    return is_same(species.movement.conductance.tree, other.movement.conductance.tree)


def _has_uneven_diffusion(community: Community) -> bool:
    return any(species.movement.conductance.varies_in_space for species in community)


def _has_drift(community: Community) -> bool:
    return any(species.movement.drift for species in community)


def _refuse_drift_on_subcells(space: Space, community: Community, why_lumped: str) -> None:
    """A mass that is lumped on subcells does not match the drift's form."""
    if _has_drift(community) and not space.forms.lumped:
        raise InputError(
            f"method.degree: the mass must be lumped, since {why_lumped}. With drift that is "
            f"unsound on a {space.cell_type} of degree {space.degree}. "
            "Set degree = 1, or use quadrilaterals or hexahedra."
        )
