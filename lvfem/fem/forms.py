"""The weak forms, in the notation of Li, Mergia and Patidar."""

from dataclasses import dataclass
from typing import Any

import ufl
from ufl import grad, inner

from lvfem.habitat.base import SIMPLICES

type Coefficient = Any


@dataclass(frozen=True)
class Forms:
    """The forms of M u' = K u + B(f) u on one space, each with its quadrature rule."""

    space: ufl.FunctionSpace
    cell_type: str
    degree: int
    lumped: bool
    porosity: Coefficient | None = None
    """The true ground in each cell over the cell's size, if the mesh has widened any neck."""

    def stage(self, dt: Coefficient, D: Coefficient, f: Coefficient) -> ufl.Form:
        """The left side of one stage: M − ½Δt (D K + B(f̃))."""
        return self.M() - dt / 2 * (self.K(D) + self.B(f))

    def M(self) -> ufl.Form:
        """The mass matrix."""
        u, v = self._arguments()
        return self._integral(u * v, self.quadrature(2))

    def K(self, D: Coefficient) -> ufl.Form:
        """Diffusion, with the sign that the paper's stages need and not the one that it prints."""
        u, v = self._arguments()
        return self._integral(-D * inner(grad(u), grad(v)), self.stiffness_quadrature())

    def B(self, f: Coefficient) -> ufl.Form:
        """Growth at the rate f."""
        u, v = self._arguments()
        return self._integral(f * u * v, self.quadrature(3))

    def L(self, loss: Coefficient, facets: Any) -> ufl.Form:
        """The part of K that an outward flux of loss × density adds, on the facets tagged 1."""
        u, v = self._arguments()
        rule = self.quadrature(3) if self.cell_type != "interval" else {}
        return -loss * u * v * ufl.ds(1, subdomain_data=facets, metadata=rule)

    def A(self, V: Coefficient, test: Coefficient | None = None) -> ufl.Form:
        """The part of K that the flux V w adds, where nothing crosses the boundary.

        With a `test` function, it is what gathers on each of those where w = 1.
        """
        w, v = self._arguments() if test is None else (1.0, test)
        return self._integral(w * inner(V, grad(v)), self.stiffness_quadrature())

    def outflow(self, V: Coefficient, facets: Any, test: Coefficient | None = None) -> ufl.Form:
        """What the same flux takes out through the facets tagged 1. None comes in."""
        w, v = self._arguments() if test is None else (1.0, test)
        outwards = ufl.max_value(inner(V, ufl.FacetNormal(self.space.ufl_domain())), 0)
        if self.porosity is not None:
            outwards *= self.porosity
        rule = self.stiffness_quadrature() if self.cell_type != "interval" else {}
        return -outwards * w * v * ufl.ds(1, subdomain_data=facets, metadata=rule)

    def weights(self) -> ufl.Form:
        """Each basis function's integral. With lumping these are M's diagonal."""
        return self._integral(ufl.TestFunction(self.space), self.quadrature(2))

    def weights_within(self, share: Coefficient) -> ufl.Form:
        """The weights within a part of the habitat, given at the stiffness rule's points."""
        return self._integral(share * ufl.TestFunction(self.space), self.stiffness_quadrature())

    def quadrature(self, factors: int) -> dict[str, Any]:
        """A rule that is exact for so many basis functions; with lumping, the rule on the nodes."""
        if not self.lumped:
            return {"quadrature_rule": "default", "quadrature_degree": factors * self.degree}
        rule = "vertex" if self.cell_type in SIMPLICES else "GLL"
        return {"quadrature_rule": rule, "quadrature_degree": 2 * self.degree - 1}

    def stiffness_quadrature(self) -> dict[str, Any]:
        if self.cell_type in SIMPLICES:
            return {"quadrature_rule": "default", "quadrature_degree": 2 * self.degree}
        return self.quadrature(2)

    def _integral(self, integrand: Coefficient, rule: dict[str, Any]) -> ufl.Form:
        if self.porosity is not None:
            integrand = self.porosity * integrand
        return integrand * ufl.dx(metadata=rule)

    def _arguments(self) -> tuple[ufl.Argument, ufl.Argument]:
        return ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
