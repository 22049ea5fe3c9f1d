"""What a run builds once, whatever the values of its parameters."""

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl

from lvfem.arrays import Floats, Points
from lvfem.fem.matrices.assembly import Assembler
from lvfem.fem.matrices.reaction_matrix import AddReaction, reaction_adder
from lvfem.fem.space import Space
from lvfem.model.community import Community
from lvfem.model.formulas.scope import Value

_INWARDS = 1e-7
"""By this share, points on a cell's faces move in, so that they see their own side of a jump."""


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
        centres = points[cells].mean(axis=1, keepdims=True)
        points[cells] += _INWARDS * (centres - points[cells])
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

    It serves every community whose coefficients vary where those of the first one do.
    Everything is collective.
    """

    def __init__(self, space: Space, community: Community) -> None:
        self.space = space
        self._has_uneven_diffusion = _has_uneven_diffusion(community)
        self.assembler = Assembler(space, self._any_stiffness() if space.lumped else None)
        self.sparsity = self.assembler.sparsity

    def suits(self, community: Community) -> bool:
        """Whether the pattern has room for this community's matrices."""
        return self._has_uneven_diffusion or not _has_uneven_diffusion(community)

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

    def _any_stiffness(self) -> ufl.Form:
        """A K whose zeros are those of every K in the run."""
        if not self._has_uneven_diffusion:
            return self.space.forms.K(1.0)
        # A random D undoes the cancellations that an even one has.
        function = self.quadrature.function()
        function.x.array[:] = np.random.default_rng(0).uniform(1, 2, len(function.x.array))
        return self.space.forms.K(function)


def _has_uneven_diffusion(community: Community) -> bool:
    return any(species.movement.diffusion.varies_in_space for species in community)
