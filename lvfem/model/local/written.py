"""A formula of the densities as the case gives it, and the questions that its tree can answer."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from lvfem.arrays import AXES
from lvfem.errors import InputError
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.tree import Call, Let, Name, Node, Number, Source, call
from lvfem.model.formulas.vocabulary import VOCABULARY
from lvfem.model.product import Affinities

MOST_OPERATIONS = 5000
_MOST_DEPTH = 250
"""Limits on a formula once the parameters that read densities are written out in it."""

_DENSITY = "density "
"""No formula's text can spell a name with a space."""
_ONE = Number(1.0)


def density(species: int) -> Name:
    """What stands for a species' density in a tree."""
    return Name(f"{_DENSITY}{species}")


def species_in(tree: Node) -> set[int]:
    """The species whose densities a tree reads."""
    return {int(name.removeprefix(_DENSITY)) for name in tree.names if name.startswith(_DENSITY)}


@dataclass(frozen=True)
class WrittenFormula:
    """A formula of the densities, whose other parts are coefficients."""

    context: Coefficient
    """Its key and parameters, from which the coefficients within it are made."""
    tree: Node
    """Only calls lie between its root and the densities."""

    @classmethod
    def of(cls, given: Coefficient, species: Mapping[str, int]) -> "WrittenFormula":
        """`species` gives each species' index, by the name that formulas know it by."""
        inliner = _Inliner()
        meanings: dict[str, Node] = {name: density(index) for name, index in species.items()}
        for name, definition in given.parameters:
            if not definition.names.isdisjoint(meanings):
                meanings[name] = inliner.inlined(definition, meanings)
        unguarded = cls(given, inliner.inlined(given.formula, meanings))
        return cls(given, unguarded._gated(unguarded.tree, ()))

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        """Its largest parts that read no density, but for plain numbers."""
        parts = [part for part in leaves_of(self.tree) if not isinstance(part, Number)]
        return [self.coefficient(part) for part in parts]

    def of_smooth_densities(self, affinities: Affinities) -> "WrittenFormula":
        """The same formula, in which a species with an affinity Q stands for its w = u / Q."""
        read = {species: affinities[species] for species in species_in(self.tree) & {*affinities}}
        if not read:
            return self
        parts = [part for affinity in read.values() for part in affinity.parts]
        densities = {
            species: call("*", affinity.formula, density(species))
            for species, affinity in read.items()
        }
        return WrittenFormula(self.context.knowing(*parts), with_densities(self.tree, densities))

    def coefficient(self, part: Node) -> Coefficient:
        """A tree that reads no density, as a coefficient."""
        return self.context.part(part)

    def varies_in_space(self, part: Node) -> bool:
        return not part.names.isdisjoint(self._spatial_names)

    @cached_property
    def _spatial_names(self) -> set[str]:
        names = {*AXES, *self.context.regions}
        for name, definition in self.context.parameters:
            if not definition.names.isdisjoint(names):
                names.add(name)
        return names

    def _gated(self, tree: Node, conditions: tuple[Node, ...]) -> Node:
        """The tree with each coefficient made 1 outside its branch, where it may be infinite."""
        if isinstance(tree, Number):
            return tree
        if not species_in(tree):
            for condition in conditions:
                if self.varies_in_space(tree) or not self.varies_in_space(condition):
                    tree = call("where", condition, tree, _ONE)
            return tree
        if not isinstance(tree, Call):
            return tree
        test, *branches = tree.arguments
        if tree.function == "where" and not species_in(test):
            if_true = self._gated(branches[0], (test, *conditions))
            if_false = self._gated(branches[1], (call("not", test), *conditions))
            return call("where", self._gated(test, conditions), if_true, if_false)
        return call(tree.function, *[self._gated(part, conditions) for part in tree.arguments])


def leaves_of(tree: Node) -> Iterator[Node]:
    """The largest parts of a tree that read no density."""
    if not species_in(tree):
        yield tree
    elif isinstance(tree, Call):
        for argument in tree.arguments:
            yield from leaves_of(argument)


def with_leaves(tree: Node, replacement: Callable[[Node], Node]) -> Node:
    """The tree with another in the place of each of its `leaves_of`."""
    if not species_in(tree):
        return replacement(tree)
    if isinstance(tree, Call):
        return call(tree.function, *[with_leaves(part, replacement) for part in tree.arguments])
    return tree


def with_densities(tree: Node, replacements: Mapping[int, Node]) -> Node:
    """The tree with others in the places of some species' densities."""
    read = species_in(tree)
    if read.isdisjoint(replacements):
        return tree
    if isinstance(tree, Call):
        return call(tree.function, *[with_densities(part, replacements) for part in tree.arguments])
    return replacements[read.pop()]


class _Inliner:
    """Writes out the names that stand for densities, or for formulas of them."""

    def __init__(self) -> None:
        self._sizes: dict[int, tuple[Node, int, int]] = {}
        """By its id: each tree that was made, its operations and its depth."""

    def inlined(self, tree: Node, meanings: Mapping[str, Node]) -> Node:
        if tree.names.isdisjoint(meanings):
            return tree
        match tree:
            case Name():
                return meanings[tree.name]
            case Let():
                inner = dict(meanings)
                for name, definition in tree.definitions:
                    inner[name] = self.inlined(definition, inner)
                return self.inlined(tree.body, inner)
            case Call() if not VOCABULARY[tree.function].reads_place:
                arguments = [self.inlined(argument, meanings) for argument in tree.arguments]
                return self._measured(call(tree.function, *arguments))
        what = tree.description if isinstance(tree, Source) else "a shape such as patch(...)"
        raise InputError(f"{what} cannot read a density here. Write it out as a formula.")

    def _measured(self, tree: Call) -> Call:
        sizes = [self._sizes.get(id(part), (part, 0, 0)) for part in tree.arguments]
        operations = 1 + sum(count for _, count, _ in sizes)
        depth = 1 + max(depth for _, _, depth in sizes)
        if operations > MOST_OPERATIONS or depth > _MOST_DEPTH:
            raise InputError(
                f"with its parameters written out, it has over {MOST_OPERATIONS:,} operations on "
                f"densities, or over {_MOST_DEPTH} in a row. Simplify it."
            )
        self._sizes[id(tree)] = (tree, operations, depth)
        return tree
