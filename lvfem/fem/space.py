"""The continuous Lagrange space in which every species lives."""

from collections.abc import Sequence
from functools import cached_property

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.fem.compiler import compile_form
from lvfem.fem.forms import Forms
from lvfem.fem.locate import lagrange_space
from lvfem.fem.renumbering import join_faces, line_by_line
from lvfem.habitat.base import Domain, round_coordinates
from lvfem.runtime.parallel import Comm

_LEAN = 1e-6


class Space:
    """Arrays of nodal values hold this rank's own nodes, in the order of `points`.

    All that is not plain data here is collective.
    """

    def __init__(self, domain: Domain, degree: int, lumped: bool) -> None:
        self.domain, self.mesh, self.degree, self.lumped = domain, domain.mesh, degree, lumped
        self.comm: Comm = self.mesh.comm
        self.cell_type: str = self.mesh.topology.cell_name()
        self.dimension: int = self.mesh.topology.dim
        self.cell_count: int = self.mesh.topology.index_map(self.dimension).size_local
        space = lagrange_space(self.mesh, degree)
        points = round_coordinates(
            space.tabulate_dof_coordinates().T[: self.dimension], domain.extent
        )
        self.unconstrained: dolfinx.fem.FunctionSpace
        """The DOLFINx space, with separate nodes on faces that a periodic direction joins."""
        self.unconstrained, points = line_by_line(space, points, domain.extent)
        self.unconstrained_points: Points = np.ascontiguousarray(
            points[:, : self.unconstrained.dofmap.index_map.size_local]
        )
        self.periodic, self.points = self.unconstrained, self.unconstrained_points
        self._node_of: Indices = np.arange(points.shape[1])
        self._kept: Indices | slice = slice(None)
        if domain.periodic_axes:
            self.periodic, self._node_of, self._kept = join_faces(
                self.unconstrained, points, domain
            )
            self.points = self.unconstrained_points[:, self._kept]
        self.size: int = self.points.shape[1]
        self.global_size: int = self.periodic.dofmap.index_map.size_global
        self.forms = Forms(self.periodic, self.cell_type, degree, lumped)

    @cached_property
    def weights(self) -> Floats:
        return self.assembled(compile_form(self.forms.weights(), self.comm))

    def assembled(self, form: dolfinx.fem.Form) -> Floats:
        vector = dolfinx.fem.assemble_vector(form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.size].copy()

    @cached_property
    def evaluation_points(self) -> Points:
        """Where coefficients are taken: at the nodes, but two at one place each lean towards their own cells."""
        if not self.domain.has_pinches:
            return self.points
        centres = (
            self.unconstrained.tabulate_dof_coordinates()[self.unconstrained.dofmap.list]
            .mean(axis=1)
            .T[: self.dimension]
        )
        lean = self._mean_of_cells(centres) - self.points
        on_shore = np.isin(np.arange(self.size), self.nodes_on(list(self.domain.boundaries)))
        return self.points + _LEAN * lean * on_shore

    @cached_property
    def region_shares(self) -> Floats:
        """A row per region: the share of the cells at each node that are in it."""
        cells = np.arange(len(self.unconstrained.dofmap.list))
        return self._mean_of_cells(
            np.array([np.isin(cells, members) for members in self.domain.regions.values()])
        )

    def load(self, function: dolfinx.fem.Function, values: Floats | float) -> Floats:
        """Puts values into a function on `joined`, and gives them back followed by the ghosts'."""
        function.x.array[: self.size] = values
        function.x.scatter_forward()
        return function.x.array

    def function(self, values: Floats, name: str) -> dolfinx.fem.Function:
        """A copy, as an ordinary DOLFINx function."""
        function = dolfinx.fem.Function(self.unconstrained, name=name)
        function.x.array[:] = self.load(self._work, values)[self._node_of]
        return function

    def at_unconstrained_points(self, densities: Floats) -> Floats:
        """A row per species."""
        if self.periodic is self.unconstrained:
            return densities
        own = self._node_of[: self.unconstrained_points.shape[1]]
        return np.array([self.load(self._work, row)[own] for row in densities])

    def from_unconstrained_points(self, rows: Floats) -> Floats:
        return np.ascontiguousarray(rows[:, self._kept])

    def facets(self, boundaries: Sequence[str]) -> Indices:
        self.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        return np.unique(
            np.concatenate([self.domain.boundaries[name] for name in boundaries])
        ).astype(np.int32)

    def nodes_on(self, boundaries: Sequence[str]) -> Indices:
        plain = dolfinx.fem.locate_dofs_topological(
            self.unconstrained, self.dimension - 1, self.facets(boundaries)
        )
        nodes = np.unique(self._node_of[plain])
        return nodes[nodes < self.size]

    def _mean_of_cells(self, rows: Floats) -> Floats:
        nodes, sums = self.periodic.dofmap.list, []
        for row in (np.ones(len(nodes)), *rows):
            self._work.x.array[:] = np.bincount(
                nodes.ravel(), row.repeat(nodes.shape[1]), len(self._work.x.array)
            )
            self._work.x.scatter_reverse(dolfinx.la.InsertMode.add)
            sums.append(self._work.x.array[: self.size].copy())
        return np.array(sums[1:]) / sums[0]

    @cached_property
    def _work(self) -> dolfinx.fem.Function:
        return dolfinx.fem.Function(self.periodic)
