"""What a drift takes out through the boundaries that let it leave."""

import dolfinx
import ufl

from lvfem.arrays import Floats
from lvfem.fem.compiler import compile_form
from lvfem.fem.drift.velocity import load
from lvfem.fem.space import Space


class Outflow:
    """The outlets of one species. Everything is collective."""

    def __init__(
        self, vectors: dolfinx.fem.FunctionSpace, space: Space, outlets: tuple[str, ...]
    ) -> None:
        self._space = space
        self._velocity = dolfinx.fem.Function(vectors)
        facets = dolfinx.mesh.meshtags(space.mesh, space.dimension - 1, space.facets(outlets), 1)
        self.form = space.forms.outflow(self._velocity, facets)
        """Its part of K, for the V last given to `at_nodes`."""
        leaving = space.forms.outflow(self._velocity, facets, ufl.TestFunction(space.periodic))
        self._leaving = compile_form(leaving, space.comm)

    def at_nodes(self, velocity: Floats) -> Floats:
        """What each node loses where w = 1, given V by axis, cell and node."""
        load(self._velocity, velocity)
        return -self._space.assembled(self._leaving)
