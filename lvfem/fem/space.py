"""The continuous Lagrange space in which every species lives."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import basix
import dolfinx
import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.fem.compiler import compile_form
from lvfem.fem.forms import Forms
from lvfem.fem.locate import lagrange_space
from lvfem.fem.renumbering import join_faces, line_by_line
from lvfem.fem.subcells import corners_of_subcells
from lvfem.habitat.base import SIMPLICES, Domain, round_coordinates
from lvfem.model.product import Term
from lvfem.runtime.parallel import Comm
from lvfem.small_matrices import determinants

_LEAN = 1e-6
"""The share of the way to its cells' centres by which a node on the shore leans."""


class Space:
    """The Lagrange space of one degree on a domain, with this rank's nodes.

    An array of nodal values holds this rank's own nodes, in the order of `points`.
    All that is not plain data here is collective.
    """

    def __init__(self, domain: Domain, degree: int, lumped: bool) -> None:
        self.domain = domain
        self.mesh = domain.mesh
        self.degree = degree
        self.lumped = lumped
        self.comm: Comm = self.mesh.comm
        self.cell_type: str = self.mesh.topology.cell_name()
        self.dimension: int = self.mesh.topology.dim
        self.cell_count: int = self.mesh.topology.index_map(self.dimension).size_local

        space = lagrange_space(self.mesh, degree)
        points = space.tabulate_dof_coordinates().T[: self.dimension]
        points = round_coordinates(points, domain.extent)
        self.unconstrained: dolfinx.fem.FunctionSpace
        """The DOLFINx space with separate nodes on the faces that a periodic direction joins."""
        self.unconstrained, points = line_by_line(space, points, domain.extent)
        owned = self.unconstrained.dofmap.index_map.size_local
        self.unconstrained_points: Points = np.ascontiguousarray(points[:, :owned])

        self.periodic = self.unconstrained
        """The space in which the equations are solved, with those faces joined."""
        self.points = self.unconstrained_points
        self._periodic_node: Indices = np.arange(points.shape[1])
        self._kept: Indices | slice = slice(None)
        if domain.periodic_axes:
            joined = join_faces(self.unconstrained, points, domain)
            self.periodic, self._periodic_node, self._kept = joined
            self.points = self.unconstrained_points[:, self._kept]
        self.size: int = self.points.shape[1]
        self.global_size: int = self.periodic.dofmap.index_map.size_global
        self.forms = self._forms()

    def with_lumping(self) -> "Space":
        """The same space, with a lumped mass."""
        space = copy.copy(self)
        space.lumped = True
        space.forms = space._forms()
        vars(space).pop("weights", None)
        return space

    @cached_property
    def weights(self) -> Floats:
        """The integral of each node's basis function, or with lumping the node's mass."""
        if self.lumped and not self.forms.lumped:
            return self._shares_of_subcells()
        return self.assembled(compile_form(self.forms.weights(), self.comm))

    def assembled(self, form: dolfinx.fem.Form) -> Floats:
        """A linear form's value at each node."""
        vector = dolfinx.fem.assemble_vector(form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.size].copy()

    def summed_at_nodes(self, nodes: Indices, amounts: Floats) -> Floats:
        """Each node's sum of the amounts, over all ranks. `nodes` may be ghosts, and repeat."""
        sums = self._work.x
        sums.array[:] = np.bincount(nodes.ravel(), amounts.ravel(), len(sums.array))
        sums.scatter_reverse(dolfinx.la.InsertMode.add)
        return sums.array[: self.size].copy()

    def summed_from_unconstrained(self, amounts: Floats) -> Floats:
        """The same for an amount at each unconstrained node, ghosts included."""
        return self.summed_at_nodes(self._periodic_node, amounts)

    @cached_property
    def evaluation_points(self) -> Points:
        """The points at which coefficients are taken for the nodes.

        They are the nodes. But where two islands touch, two nodes lie at one place, so nodes on the
        shore lean towards their own cells.
        """
        if not self.domain.has_pinches:
            return self.points
        coordinates = self.unconstrained.tabulate_dof_coordinates()[:, : self.dimension]
        centres = coordinates[self.unconstrained.dofmap.list].mean(axis=1)
        inwards = self._mean_of_cells(centres.T) - self.points
        shore = self.nodes_on(list(self.domain.boundaries))
        points = self.points.copy()
        points[:, shore] += _LEAN * inwards[:, shore]
        return points

    @cached_property
    def region_shares(self) -> Floats:
        """The share of the cells at each node that are in a region, with a row for each region."""
        cells = np.arange(len(self.unconstrained.dofmap.list))
        is_member = [np.isin(cells, members) for members in self.domain.regions.values()]
        return self._mean_of_cells(np.array(is_member))

    def load(self, function: dolfinx.fem.Function, values: Floats | float) -> Floats:
        """Puts values into a function on `periodic`, and gives them back with the ghosts' after."""
        function.x.array[: self.size] = values
        function.x.scatter_forward()
        return function.x.array

    def with_ghosts(self, values: Floats) -> Floats:
        """A copy of nodal values, with the ghosts' after them."""
        return self.load(self._work, values).copy()

    def function(self, values: Floats, name: str) -> dolfinx.fem.Function:
        """A copy of nodal values, as an ordinary DOLFINx function."""
        function = dolfinx.fem.Function(self.unconstrained, name=name)
        function.x.array[:] = self.load(self._work, values)[self._periodic_node]
        return function

    def at_unconstrained_points(self, rows: Floats) -> Floats:
        """Rows of values at `points`, as values at `unconstrained_points`."""
        if self.periodic is self.unconstrained:
            return rows
        own = self._periodic_node[: self.unconstrained_points.shape[1]]
        return np.array([self.load(self._work, row)[own] for row in rows])

    def from_unconstrained_points(self, rows: Floats) -> Floats:
        """Rows of values at `unconstrained_points`, as values at `points`."""
        return np.ascontiguousarray(rows[:, self._kept])

    def facets(self, boundaries: Sequence[str]) -> Indices:
        """This rank's facets on any of the named boundaries."""
        self.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        facets = np.concatenate([[], *[self.domain.boundaries[name] for name in boundaries]])
        return np.unique(facets).astype(np.int32)

    def nodes_on(self, boundaries: Sequence[str]) -> Indices:
        """This rank's own nodes on any of the named boundaries."""
        found = dolfinx.fem.locate_dofs_topological(
            self.unconstrained, self.dimension - 1, self.facets(boundaries)
        )
        nodes = np.unique(self._periodic_node[found])
        return nodes[nodes < self.size]

    def facet_nodes(self, boundaries: Sequence[str]) -> tuple[Indices, Indices]:
        """For each of `facets(boundaries)`: its cell, and its nodes, which may be ghosts."""
        layout = self.unconstrained.dofmap.dof_layout
        count = len(basix.topology(self.mesh.basix_cell())[self.dimension - 1])
        within = np.array([layout.entity_closure_dofs(self.dimension - 1, k) for k in range(count)])
        cells, sides = self.facet_sides(boundaries)
        return cells, self.periodic.dofmap.list[cells[:, None], within[sides]]

    def facet_sides(self, boundaries: Sequence[str]) -> tuple[Indices, Indices]:
        """For each of `facets(boundaries)`: its cell, and which of that cell's facets it is."""
        count = len(basix.topology(self.mesh.basix_cell())[self.dimension - 1])
        facets = self.facets(boundaries)
        topology = self.mesh.topology
        topology.create_connectivity(self.dimension, self.dimension - 1)
        cells_of_facets = topology.connectivity(self.dimension - 1, self.dimension)
        cells = cells_of_facets.array[cells_of_facets.offsets[facets]]
        of_cells = topology.connectivity(self.dimension, self.dimension - 1).array
        return cells, (of_cells.reshape(-1, count)[cells] == facets[:, None]).argmax(axis=1)

    def points_for(self, term: Term) -> Points:
        """The `evaluation_points`, with the regions' rows if the term reads any."""
        if term.regions:
            return np.vstack([self.evaluation_points, self.region_shares])
        return self.evaluation_points

    def _forms(self) -> Forms:
        # On simplices above degree 1, no rule on the nodes has only positive weights.
        has_rule = self.cell_type not in SIMPLICES or self.degree == 1
        porosity = None
        if self.domain.porosity is not None:
            by_cell = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
            porosity = dolfinx.fem.Function(by_cell)
            porosity.x.array[by_cell.dofmap.list[: self.cell_count, 0]] = self.domain.porosity
        return Forms(self.periodic, self.cell_type, self.degree, self.lumped and has_rule, porosity)

    def _shares_of_subcells(self) -> Floats:
        """For each node, an equal share of every subcell that it is a corner of."""
        within = corners_of_subcells(self.cell_type, self.degree)
        coordinates = self.unconstrained.tabulate_dof_coordinates()[:, : self.dimension]
        corners = coordinates[self.unconstrained.dofmap.list[: self.cell_count, within]]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        shares = np.abs(determinants(edges)) / math.factorial(self.dimension + 1)
        if self.domain.porosity is not None:
            shares *= self.domain.porosity[:, None]
        nodes = self.periodic.dofmap.list[: self.cell_count, within]
        return self.summed_at_nodes(nodes, shares.repeat(self.dimension + 1))

    def _mean_of_cells(self, rows: Floats) -> Floats:
        """From rows of values on the cells to their means over the cells at each node."""
        nodes = self.periodic.dofmap.list
        counts = self.summed_at_nodes(nodes, np.ones(nodes.size))
        sums = [self.summed_at_nodes(nodes, row.repeat(nodes.shape[1])) for row in rows]
        return np.array(sums) / counts

    @cached_property
    def _work(self) -> dolfinx.fem.Function:
        return dolfinx.fem.Function(self.periodic)
