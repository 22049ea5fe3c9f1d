"""A formula of the densities, in the form that the nodes and the kernels evaluate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.c_source import c_source
from lvfem.model.formulas.derivative import derivative
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.structure import JUMPING, is_same
from lvfem.model.formulas.tree import Call, Name, Node, Number, call, nodes_of
from lvfem.model.local.classes import classes_of
from lvfem.model.local.separation import ONE, Summand, separated, times
from lvfem.model.local.written import (
    WrittenFormula,
    density,
    leaves_of,
    species_in,
    with_densities,
    with_leaves,
)
from lvfem.model.local.zeros import vanishes_without, with_rule_for_zeros
from lvfem.model.product import Affinities, Term

_ZERO = Number(0.0)
_LITERALS = range(9)
"""The numbers that stay in the tree. Any other is an input, whose change compiles nothing."""
_NOWHERE = np.zeros((1, 1))


def input_name(index: int) -> Name:
    """What stands for one of a formula's terms in its tree."""
    return Name(f"input {index}")


@dataclass(frozen=True)
class LocalFormula:
    """A tree over the densities and some terms, each of which a node may take the mean of."""

    key: str
    plain_tree: Node
    """It has no rule for 0/0, which would spoil its derivatives."""
    terms: tuple[Term, ...]
    coefficients: tuple[Coefficient, ...]
    """Those that the case wrote, of which the terms are made."""
    inseparable: tuple[Term, ...] = ()
    """The terms whose means stand in for them, though the formula is not linear in them."""

    @classmethod
    def of(
        cls,
        written: WrittenFormula,
        samples: Points,
        times: Sequence[float],
        affinities: Affinities,
    ) -> "LocalFormula":
        """The samples and the times serve to sort the ground into classes, if that is needed."""
        coefficients = tuple(written.coefficients)
        written = written.of_smooth_densities(affinities)
        builder = _Builder(written, samples, times)
        summands = [builder.summand(summand) for summand in separated(written)]
        formula = cls(
            key=written.context.key,
            plain_tree=call("sum", *summands) if len(summands) > 1 else summands[0],
            terms=tuple(builder.terms),
            coefficients=coefficients,
            inseparable=tuple(builder.inseparable),
        )
        return formula.of_densities(affinities)

    def of_densities(self, affinities: Affinities) -> "LocalFormula":
        """From a formula of each w = u / Q to one of the densities, with each Q as a term."""
        read = sorted(self.species_read.intersection(affinities))
        if not read:
            return self
        smooth = {
            species: call("/", density(species), input_name(number))
            for number, species in enumerate(read, start=len(self.terms))
        }
        terms = (*self.terms, *(affinities[species] for species in read))
        return replace(self, plain_tree=with_densities(self.plain_tree, smooth), terms=terms)

    @cached_property
    def tree(self) -> Node:
        return with_rule_for_zeros(self.plain_tree)

    @cached_property
    def species_read(self) -> set[int]:
        return species_in(self.plain_tree)

    @property
    def may_jump(self) -> bool:
        """Whether it can jump as the densities change."""
        calls = [node for node in nodes_of(self.plain_tree) if isinstance(node, Call)]
        return any(node.function in JUMPING - {"where"} and species_in(node) for node in calls)

    def vanishes_without(self, species: int) -> bool:
        """Whether it is certain to be 0 wherever a species is absent."""
        return vanishes_without(self.plain_tree, species)

    def is_a_cap(self, species: int) -> bool:
        """Whether it is the least of a species' own density and some other values."""
        tree = self.plain_tree
        return (
            isinstance(tree, Call) and tree.function == "min" and density(species) in tree.arguments
        )

    def __call__(self, inputs: Sequence[Value], densities: Sequence[Value] | Floats) -> Value:
        """Its value, given those of its terms, and a row of densities for each species."""
        return self.evaluated(self.tree, inputs, densities)

    def evaluated(
        self, tree: Node, inputs: Sequence[Value], densities: Sequence[Value] | Floats
    ) -> Value:
        """The value of any tree over the same names, such as one of its derivatives."""
        values = {input_name(index).name: value for index, value in enumerate(inputs)}
        values |= {density(species).name: densities[species] for species in self.species_read}
        with np.errstate(all="ignore"):
            return tree.evaluate(Scope(_NOWHERE, 1.0, values))

    def slope(self, species: int) -> Node:
        """The tree of its derivative by a species' density."""
        return derivative(self.plain_tree, density(species).name)

    def c_source(self, function: str, species_count: int) -> str:
        """A C function of one array, which holds all the densities and then its terms."""
        names = [*map(density, range(species_count)), *map(input_name, range(len(self.terms)))]
        return c_source(self.tree, [name.name for name in names], function)


class _Builder:
    """Turns the coefficients of each summand into terms."""

    def __init__(self, written: WrittenFormula, samples: Points, times: Sequence[float]) -> None:
        self._written = written
        self._samples = samples
        self._times = times
        self.terms: list[Coefficient] = []
        self.inseparable: list[Coefficient] = []

    def summand(self, summand: Summand) -> Node:
        written = self._written
        landscape, response = summand
        within = [leaf for leaf in leaves_of(response) if written.varies_in_space(leaf)]
        parts = [written.coefficient(part) for part in (*within, landscape)]
        classes = classes_of(parts, self._samples, self._times) if within else []
        if classes:
            return call("sum", _ZERO, *[self._in_class(summand, ground) for ground in classes])
        self.inseparable += [self._term(leaf) for leaf in within]
        return times(self._input(landscape), self._with_inputs(response))

    def _in_class(self, summand: Summand, ground: Node) -> Node:
        share = self._input(ground)

        def mean_in_class(leaf: Node) -> Node:
            if not self._written.varies_in_space(leaf):
                return self._input(leaf)
            return call("/", self._input(call("where", ground, leaf, _ZERO)), share)

        weight = share
        if summand.landscape != ONE:
            weight = self._input(call("where", ground, summand.landscape, _ZERO))
        response = with_leaves(summand.response, mean_in_class)
        return call("where", call(">", share, _ZERO), times(weight, response), _ZERO)

    def _with_inputs(self, tree: Node) -> Node:
        return with_leaves(tree, self._input)

    def _input(self, leaf: Node) -> Node:
        if isinstance(leaf, Number) and leaf.value in _LITERALS:
            return leaf
        term = self._term(leaf)
        return input_name(next(index for index, other in enumerate(self.terms) if other is term))

    def _term(self, leaf: Node) -> Coefficient:
        # Two numbers that happen to be equal stay apart, so that the code does not depend on them.
        for term in self.terms:
            if term.formula is leaf or (leaf.names and is_same(term.formula, leaf)):
                return term
        self.terms.append(self._written.coefficient(leaf))
        return self.terms[-1]
