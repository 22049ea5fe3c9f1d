"""Each species' K: diffusion, and loss through the boundary. It is assembled again only if it changes."""

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl

from lvfem.arrays import Floats, Points
from lvfem.fem.fields import Field
from lvfem.fem.space import Space
from lvfem.fem.sparse import Pattern
from lvfem.model.community import BoundaryRule, Population
from lvfem.model.formulas.scope import Value

_INWARDS = 1e-7
"""Gauss–Lobatto points lie on cells' faces. Moved in by this much, they see their own side of a jump in D."""


class Diffusion:
    """The form K(D), shared by all species. A D that varies is taken at the quadrature points."""

    def __init__(self, space: Space, is_uniform: bool) -> None:
        self.space, self.comm = space, space.comm
        self.pattern = Pattern(space, self._any_stiffness(is_uniform) if space.lumped else None)

    @cached_property
    def D(self) -> dolfinx.fem.Function:
        rule = self.space.forms.stiffness_quadrature()
        element = basix.ufl.quadrature_element(
            self.space.cell_type, scheme=rule["quadrature_rule"], degree=rule["quadrature_degree"]
        )
        return dolfinx.fem.Function(dolfinx.fem.functionspace(self.space.mesh, element))

    @cached_property
    def unit(self) -> Floats:
        """K for D = 1."""
        return self.pattern.assembled(self.pattern.compile(self.space.forms.K(1.0)))

    @cached_property
    def evaluation_points(self) -> Points:
        quadrature = self.D.function_space
        points, cells = (
            quadrature.tabulate_dof_coordinates()[:, : self.space.dimension],
            quadrature.dofmap.list,
        )
        points[cells] += _INWARDS * (points[cells].mean(axis=1, keepdims=True) - points[cells])
        return np.ascontiguousarray(points.T)

    @cached_property
    def region_shares(self) -> Floats:
        shares = np.zeros((len(self.space.domain.regions), self.evaluation_points.shape[1]))
        for row, cells in zip(shares, self.space.domain.regions.values(), strict=True):
            row[self.D.function_space.dofmap.list[cells]] = 1
        return shares

    def assembled(self, values: Value) -> Floats:
        self.D.x.array[:] = values
        return self.pattern.assembled(self._form)

    @cached_property
    def _form(self) -> dolfinx.fem.Form:
        return self.pattern.compile(self.space.forms.K(self.D))

    def _any_stiffness(self, is_uniform: bool) -> ufl.Form:
        """A K whose zeros are those of every K in the run. An uneven D undoes chance cancellations."""
        if is_uniform:
            return self.space.forms.K(1.0)
        self.D.x.array[:] = np.random.default_rng(0).uniform(1, 2, len(self.D.x.array))
        return self.space.forms.K(self.D)


class Loss:
    def __init__(self, rule: BoundaryRule, pattern: Pattern) -> None:
        space = pattern.space
        self._pattern, self._nodes = pattern, space.nodes_on(rule.boundaries)
        self.rate = Field(rule.value, space, self._nodes)
        self._function = dolfinx.fem.Function(space.periodic)
        facets = dolfinx.mesh.meshtags(
            space.mesh, space.dimension - 1, space.facets(rule.boundaries), 1
        )
        self._form = pattern.compile(space.forms.L(self._function, facets))

    def assembled(self, time: float) -> Floats:
        self._function.x.array[self._nodes] = self.rate.at(time)
        self._function.x.scatter_forward()
        return self._pattern.assembled(self._form)


class Transport:
    def __init__(self, one: Population, diffusion: Diffusion) -> None:
        space = diffusion.space
        self._diffusion, self._is_uniform = diffusion, not one.diffusion.varies_in_space
        self.D = Field(one.diffusion, space if self._is_uniform else diffusion)
        self.losses = [Loss(rule, diffusion.pattern) for rule in one.rules if rule.kind == "loss"]
        self.varies_in_time = self.D.varies_in_time or any(
            loss.rate.varies_in_time for loss in self.losses
        )
        self.shares_matrix = self._is_uniform and not self.losses
        self._steady: Floats | None = None

    def at(self, time: float) -> tuple[float, Floats]:
        """Collective. K as a factor and a matrix, so that species with a uniform D share one matrix."""
        if self.shares_matrix:
            return float(self.D.at(time)), self._diffusion.unit
        if self._steady is None:
            self._steady = self._parts(time, changing=False)
        return 1.0, self._steady + self._parts(
            time, changing=True
        ) if self.varies_in_time else self._steady

    def _parts(self, time: float, changing: bool) -> Floats:
        total = np.zeros_like(self._diffusion.pattern.values)
        if self.D.varies_in_time == changing:
            D = self.D.at(time)
            total += D * self._diffusion.unit if self._is_uniform else self._diffusion.assembled(D)
        for loss in self.losses:
            if loss.rate.varies_in_time == changing:
                total += loss.assembled(time)
        return total
