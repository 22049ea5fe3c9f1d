"""How a formula depends on the place and the time, as far as its tree shows."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce

from lvfem.arrays import AXES
from lvfem.model.formulas.tree import Call, Let, Name, Node, Number, Source, nodes_of
from lvfem.model.formulas.vocabulary import VOCABULARY

_STEPPING = frozenset(
    [
        "<",
        "<=",
        ">",
        ">=",
        "==",
        "!=",
        "and",
        "or",
        "not",
        "sign",
        "floor",
        "ceil",
        "round",
        "patch",
    ]
)
"""The functions that are constant between their jumps."""
JUMPING = _STEPPING | {"mod", "atan2", "where"}
"""The functions that can jump."""
_LOGIC = frozenset(["and", "or", "not", "where"])
_BLENDING = frozenset(["+", "-", "*", "sum", "negative"])
"""The functions that make no feature which their arguments lack."""


@dataclass(frozen=True)
class Dependence:
    """What a part of a formula varies with."""

    in_space: bool = False
    gradually: bool = False
    """Whether it varies in space other than in steps."""
    in_time: bool = False
    can_jump: bool = False
    """Whether it can jump from place to place."""
    is_nodal: bool = False
    """Whether it holds values that are meant for the nodes: a saved frame or white noise."""
    is_white: bool = False
    """Whether it holds white noise."""
    is_speckled: bool = False
    """Whether such noise decides its jumps, which are then everywhere."""

    def __or__(self, other: "Dependence") -> "Dependence":
        return Dependence(
            *[a or b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)]
        )

    @property
    def is_taken_at_nodes(self) -> bool:
        """Whether no mean of it would be closer to what the case means."""
        return self.is_speckled or (self.is_nodal and not self.can_jump)

    @property
    def drifts(self) -> bool:
        """Whether its contours can travel."""
        return self.gradually and self.in_time


class Structure:
    """A formula and its parameters, with the `Dependence` of each of their parts."""

    def __init__(
        self, formula: Node, parameters: Collection[tuple[str, Node]], regions: Collection[str]
    ) -> None:
        self._definitions: dict[str, Node] = {}
        for name, definition in parameters:
            self._definitions[name] = self._lifted(definition, {})
        self._formula = self._lifted(formula, {})
        self._of_nodes: dict[int, Dependence] = {}
        self._of_names = {
            "t": Dependence(in_time=True),
            **dict.fromkeys(AXES, Dependence(in_space=True, gradually=True)),
            **dict.fromkeys(regions, Dependence(in_space=True, can_jump=True)),
        }
        for name, definition in self._definitions.items():
            self._of_names[name] = self.of(definition)
        self.whole = self.of(self._formula)

    def of(self, node: Node) -> Dependence:
        """The dependence of a part of the formula or of a parameter."""
        if isinstance(node, Name):
            return self._of_names.get(node.name, Dependence())
        if id(node) not in self._of_nodes:
            self._of_nodes[id(node)] = self._work_out(node)
        return self._of_nodes[id(node)]

    def static_parts(self) -> list[Node]:
        """The largest parts that vary in space, but not in time."""
        return [node for node in self._below_mixed_parts() if self.of(node).in_space]

    def clocks(self) -> list[Node]:
        """The largest parts that vary in time, but not in space."""
        return [node for node in self._below_mixed_parts() if self.of(node).in_time]

    def travelling_parts(self) -> list[Node]:
        """The parts that can have a jump or a peak which travels."""
        return [node for node in self._mixed_parts() if self._makes_travelling_features(node)]

    def has_local_switches(self) -> bool:
        """Whether the time meets something that varies in steps, in the test of a jump."""
        for node in self._mixed_parts():
            is_test = isinstance(node, Call) and node.function in JUMPING - _LOGIC
            if is_test and not self._of_inputs(node).gradually:
                return True
        return False

    def travelling_switches(self) -> list[Node]:
        """The tests whose times of jumping change gradually from place to place."""
        tests = [node for node in self.travelling_parts() if isinstance(node, Call)]
        return [test for test in tests if test.function in JUMPING - _LOGIC]

    def season(self) -> Node | None:
        """The factor that holds all of its change in time, if it is a product with one."""
        return self._season_of(self._formula)

    def needed_by(self, node: Node) -> tuple[tuple[str, Node], ...]:
        """The parameters that a part needs, in their order."""
        names = set(node.names)
        for name, definition in reversed(self._definitions.items()):
            if name in names:
                names |= definition.names
        return tuple(item for item in self._definitions.items() if item[0] in names)

    def _lifted(self, node: Node, renamed: Mapping[str, str]) -> Node:
        """The node without any `Let`, whose definitions join the parameters under new names."""
        match node:
            case Name() if node.name in renamed:
                return Name(renamed[node.name])
            case Call():
                arguments = [self._lifted(argument, renamed) for argument in node.arguments]
                return Call(node.function, tuple(arguments))
            case Let():
                inner = dict(renamed)
                for name, definition in node.definitions:
                    lifted = self._lifted(definition, inner)
                    inner[name] = f"{name} as definition {len(self._definitions)}"
                    while inner[name] in self._definitions:
                        inner[name] += "′"
                    self._definitions[inner[name]] = lifted
                return self._lifted(node.body, inner)
        return node

    def _work_out(self, node: Node) -> Dependence:
        inputs = self._of_inputs(node)
        match node:
            case Source() if node.series:
                return Dependence(in_space=True, in_time=True, can_jump=True)
            case Source(is_stepwise=True):
                return Dependence(in_space=True, can_jump=True)
            case Source(is_nodal=True):
                return replace(inputs, is_nodal=True)
            case Source(bounds=None):
                return replace(inputs, can_jump=inputs.in_space)
            case Call(function="noise") if len(node.arguments) < 2:
                return replace(inputs, is_nodal=True, is_white=True)
            case Call(function="where") if self.of(node.arguments[0]).is_white:
                return replace(inputs, is_speckled=True)
            case Call() if node.function in JUMPING - {"where"} and inputs.is_white:
                return replace(inputs, is_speckled=True)
            case Call(function="where"):
                _, if_true, if_false = node.arguments
                gradually = (self.of(if_true) | self.of(if_false)).gradually
                jumps = inputs.can_jump or self.of(node.arguments[0]).in_space
                return replace(inputs, gradually=gradually, can_jump=jumps)
            case Call() if node.function in JUMPING:
                gradually = inputs.gradually and node.function not in _STEPPING
                return replace(inputs, gradually=gradually, can_jump=inputs.in_space)
        return inputs

    def _of_inputs(self, node: Node) -> Dependence:
        return reduce(Dependence.__or__, map(self.of, self._inputs(node)), Dependence())

    def _inputs(self, node: Node) -> list[Node]:
        match node:
            case Call() if VOCABULARY[node.function].reads_place:
                return [*node.arguments, Name("x")]
            case Call():
                return list(node.arguments)
            case Source() if not node.series:
                return [Name(name) for name in sorted(node.names)]
            case Name() if node.name in self._definitions:
                return [self._definitions[node.name]]
        return []

    def _is_mixed(self, node: Node) -> bool:
        dependence = self.of(node)
        return dependence.in_space and dependence.in_time

    def _mixed_parts(self) -> Iterator[Node]:
        """The parts that vary both in space and in time."""
        for tree in (self._formula, *self._definitions.values()):
            yield from filter(self._is_mixed, nodes_of(tree))

    def _below_mixed_parts(self) -> list[Node]:
        parts = [self._formula]
        for node in self._mixed_parts():
            parts += self._inputs(node)
        distinct = {part.name if isinstance(part, Name) else id(part): part for part in parts}
        return [part for part in distinct.values() if not self._is_mixed(part)]

    def _makes_travelling_features(self, node: Node) -> bool:
        match node:
            case Name():
                return False
            case Call(function="where"):
                return self.of(node.arguments[0]).drifts
            case Call(function="/"):
                return self.of(node.arguments[1]).drifts
            case Call() if node.function in _BLENDING:
                return False
        return self._of_inputs(node).drifts

    def _season_of(self, node: Node) -> Node | None:
        dependence = self.of(node)
        if not dependence.in_time:
            return Number(1.0)
        if not dependence.in_space:
            return node
        if isinstance(node, Name):
            return self._season_of(self._definitions[node.name])
        if isinstance(node, Call) and node.function in ("*", "/"):
            first, second = map(self._season_of, node.arguments)
            if first and second:
                return Call(node.function, (first, second))
        if isinstance(node, Call) and node.function == "where":
            condition, *branches = node.arguments
            others = [branch for branch in branches if branch != Number(0.0)]
            if len(others) == 1 and not self.of(condition).in_time:
                return self._season_of(others[0])
        return None


def is_same(first: Node, second: Node) -> bool:
    """Whether two trees are written alike, and read the very same maps and functions."""
    pairs = zip(nodes_of(first), nodes_of(second), strict=False)
    return all(_label(a) == _label(b) for a, b in pairs)


def _label(node: Node) -> object:
    """All that tells a node from another, but its children."""
    match node:
        case Call():
            return node.function, len(node.arguments)
        case Let():
            return [name for name, _ in node.definitions]
        case Source():
            return id(node)
    return node
