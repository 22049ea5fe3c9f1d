"""The derivative of a formula, as another formula."""

import functools
from collections.abc import Mapping

from lvfem.arrays import AXES
from lvfem.errors import InputError
from lvfem.model.formulas.parser import parse_formula
from lvfem.model.formulas.tree import Call, Let, Name, Node, Number, Source, call
from lvfem.model.formulas.vocabulary import VOCABULARY

ZERO = Number(0.0)
ONE = Number(1.0)

_PIECEWISE_CONSTANT = "< <= > >= == != and or not sign floor ceil round"
_RULES = dict.fromkeys(_PIECEWISE_CONSTANT.split(), "0") | {
    "+": "da + db",
    "sum": "da + db",
    "-": "da - db",
    "*": "da * b + a * db",
    "/": "(da - a / b * db) / b",
    "negative": "-da",
    # At a = 0 the usual forms are 0 × ∞, where the true values are 0.
    "pow": "where(b == 0, 0, b * a^(b - 1)) * da + where(a == 0, 0, a^b * log(a)) * db",
    "mod": "da - floor(a / b) * db",
    "sin": "cos(a) * da",
    "cos": "-sin(a) * da",
    "tan": "da / cos(a)^2",
    "asin": "da / sqrt(1 - a^2)",
    "acos": "-da / sqrt(1 - a^2)",
    "atan": "da / (1 + a^2)",
    "atan2": "(b * da - a * db) / (a^2 + b^2)",
    "sinh": "cosh(a) * da",
    "cosh": "sinh(a) * da",
    "tanh": "sech(a)^2 * da",
    "sech": "-sech(a) * tanh(a) * da",
    "asinh": "da / hypot(a, 1)",
    "acosh": "da / sqrt(a^2 - 1)",
    "atanh": "da / (1 - a^2)",
    "exp": "exp(a) * da",
    "log": "da / a",
    "log10": "da / (a * log(10))",
    "log2": "da / (a * log(2))",
    "sqrt": "da / (2 * sqrt(a))",
    "erf": "exp(-a^2) / sqrt(atan(1)) * da",
    "abs": "sign(a) * da",
    "radians": "radians(da)",
    "degrees": "degrees(da)",
    "hypot": "(a * da + b * db) / hypot(a, b)",
    "min": "where(a <= b, da, db)",
    "max": "where(a >= b, da, db)",
    "clip": "where(max(a, b) > c, dc, where(a >= b, da, db))",
    "where": "where(a, db, dc)",
}
"""The derivative of each call, in its arguments a, b, c and their derivatives da, db, dc."""


def derivative(tree: Node, name: str) -> Node:
    """The tree of the partial derivative by a name. It is `ZERO` if the tree does not read it.

    Jumps count for nothing. At a tie, `min`, `max` and `clip` follow their first argument. The
    name may be one that the tree defines, such as a parameter, and then varies freely.

    Raises InputError for a source or a shape that depends on the name.
    """
    return _derivative(tree, name, {name: ONE})


def _derivative(tree: Node, name: str, slopes: Mapping[str, Node]) -> Node:
    """The derivative by `name`, given in `slopes` those of the names that depend on it."""
    match tree:
        case Number():
            return ZERO
        case Name():
            return slopes.get(tree.name, ZERO)
        case Let():
            return _derivative_of_let(tree, name, slopes)
        case Source():
            return _zero_unless_dependent(tree, tree.description, name, slopes)
        case Call() if VOCABULARY[tree.function].reads_place:
            return _zero_unless_dependent(tree, f"{tree.function}(...)", name, slopes)

    if tree.function == "sum" and len(tree.arguments) == 1:
        return _derivative(tree.arguments[0], name, slopes)
    if _RULES[tree.function] == "0":
        return ZERO
    values: dict[str, Node] = {}
    for letter, argument in zip("abc", _few_arguments(tree), strict=False):
        values[letter] = argument
        values[f"d{letter}"] = _derivative(argument, name, slopes)
    return _filled_in(_rule(tree.function), values)


def _derivative_of_let(tree: Let, name: str, outer_slopes: Mapping[str, Node]) -> Node:
    """Each definition is followed by its derivative, which is thus evaluated once too."""
    slopes = dict(outer_slopes)
    definitions: list[tuple[str, Node]] = []
    for defined, definition in tree.definitions:
        definitions.append((defined, definition))
        if defined == name:
            continue
        slope = _derivative(definition, name, slopes)
        if slope == ZERO:
            slopes.pop(defined, None)
            continue
        slope_name = _unused_name(f"∂({defined})/∂({name})", tree)
        definitions.append((slope_name, slope))
        slopes[defined] = Name(slope_name)
    body = _derivative(tree.body, name, slopes)
    return body if isinstance(body, Number) else Let(tuple(definitions), body)


def _unused_name(wanted: str, tree: Let) -> str:
    """A tree that is itself a derivative may define the wanted name already."""
    taken = dict(tree.definitions)
    while wanted in taken:
        wanted += "′"
    return wanted


def _zero_unless_dependent(
    tree: Node, description: str, name: str, slopes: Mapping[str, Node]
) -> Node:
    moves_with_place = name in AXES and not tree.names.isdisjoint(AXES)
    if moves_with_place or not tree.names.isdisjoint(slopes):
        raise InputError(
            f'{description} cannot be differentiated by "{name}". Write it out as a formula.'
        )
    return ZERO


def _few_arguments(tree: Call) -> tuple[Node, ...]:
    """The arguments that the call's rule takes: min(a, b, c, d) is min(min(a, b), min(c, d))."""
    if len(tree.arguments) <= VOCABULARY[tree.function].fewest:
        return tree.arguments
    middle = len(tree.arguments) // 2
    halves = (tree.arguments[:middle], tree.arguments[middle:])
    return tuple(Call(tree.function, half) if len(half) > 1 else half[0] for half in halves)


@functools.cache
def _rule(function: str) -> Node:
    return parse_formula(_RULES[function])


def _filled_in(rule: Node, values: Mapping[str, Node]) -> Node:
    match rule:
        case Name():
            return values[rule.name]
        case Call():
            arguments = [_filled_in(argument, values) for argument in rule.arguments]
            return _simplified(rule.function, arguments)
    return rule


def _simplified(function: str, arguments: list[Node]) -> Node:
    """A call without its idle terms. This also keeps 0 × ∞ out of what does not vary."""
    match (function, *arguments):
        case ("*", Number(0), _) | ("*", _, Number(0)) | ("/", Number(0), _):
            return ZERO
        case ("negative" | "radians" | "degrees", Number(0)) | ("where", _, Number(0), Number(0)):
            return ZERO
        case ("+", Number(0), _) | ("*", Number(1), _):
            return arguments[1]
        case ("+" | "-", _, Number(0)) | ("*" | "/" | "pow", _, Number(1)):
            return arguments[0]
        case ("-", Number(left), Number(right)):
            return Number(left - right)
        case ("-", Number(0), _):
            return call("negative", arguments[1])
        case ("where", Call("==", (Number(left), Number(right))), _, _):
            return arguments[1] if left == right else arguments[2]
    return call(function, *arguments)
