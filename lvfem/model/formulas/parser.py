"""Formulas. Python's parser reads them, and only arithmetic from the vocabulary is ever carried out."""

import ast
import functools
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from lvfem.errors import InputError, suggest
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.vocabulary import OPERATORS, Operation, both, choose, functions

MAX_LENGTH = 10_000
MAX_BRACKETS = 40
MAX_DEPTH = 250

NAME = re.compile(r"[^\W\d]\w*")
KEYWORDS = ("and", "or", "not", "if", "else")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<symbol>\*\*|[<>=!]=|&&|\|\||[-+*/^%<>(),&|!])"
    r"|(?P<other>\S)"
)
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_IN_PYTHON = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_ADVICE = {
    "=": "Write == to compare.",
    ".": "Write functions plainly, as in sin(x).",
    "[": "Use round brackets, and x, y, z for the coordinates.",
}

type Evaluator = Callable[[Scope], Value]


@dataclass(frozen=True)
class Expression:
    """Anything that gives a coefficient's values."""

    evaluate: Evaluator
    names: frozenset[str] = frozenset()
    """The coordinates, time and parameters that it reads."""


def parse_formula(text: str, dimension: int | None) -> Expression:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters. Keep it to {MAX_LENGTH:,}.")
    source = _as_python(text.translate(_TYPESET))
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except SyntaxError:
        raise InputError("the formula cannot be read: an operator or a value is missing.") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    builder = _Builder(dimension)
    return Expression(builder.build(tree.body, 0), frozenset(builder.names))


def _as_python(text: str) -> str:
    """Names become string literals, so that `lambda` or `µ` mean nothing to Python."""
    words: list[str] = []
    depth, value_before = 0, None
    for token in _TOKEN.finditer(text):
        word, kind = token.group(), token.lastgroup
        if kind == "other":
            raise InputError(
                f'a formula cannot contain "{word}". {_ADVICE.get(word, "Remove it.")}'
            )
        is_value = kind == "number" or (kind == "name" and word not in KEYWORDS)
        if value_before and (is_value or (word == "(" and not NAME.fullmatch(value_before))):
            raise InputError(
                f'an operator is missing between "{value_before}" and "{word}". Write * to multiply.'
            )
        depth += (word == "(") - (word == ")")
        if depth > MAX_BRACKETS:
            raise _too_deep()
        if depth < 0:
            break
        if word == "," and depth == 0:
            raise InputError(
                "the formula has a stray comma. Write decimals with a point, as in 0.5."
            )
        value_before = word if is_value or word == ")" else None
        if kind == "number":
            word = f"{word}.0" if word.isdigit() else word
        words.append(repr(word) if is_value and kind == "name" else _IN_PYTHON.get(word, word))
    if depth:
        raise InputError("the formula's brackets do not match. Give each ( one ).")
    if not words:
        raise InputError("the formula is empty. Give a number or a formula.")
    return " ".join(words)


class _Builder:
    def __init__(self, dimension: int | None) -> None:
        self.functions = functions(dimension)
        self.names: set[str] = set()

    def build(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > MAX_DEPTH:
            raise _too_deep()
        match node:
            case ast.Constant(value=float(number)):
                return lambda place: number
            case ast.Constant(value=str(name)):
                self.names.add(name)
                return lambda place: place.values[name]
            case ast.UnaryOp(op=op, operand=operand):
                return self._apply(OPERATORS[type(op)], [operand], depth)
            case ast.BinOp(op=op, left=left, right=right):
                return self._apply(OPERATORS[type(op)], [left, right], depth)
            case ast.BoolOp(op=op, values=values):
                return self._apply(
                    lambda *args: functools.reduce(OPERATORS[type(op)], args), values, depth
                )
            case ast.Compare(left=left, ops=ops, comparators=others):
                return self._apply(functools.partial(_compare, ops), [left, *others], depth)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return self._apply(choose, [test, body, otherwise], depth)
            case ast.Call(func=ast.Constant(value=str(name)), args=arguments, keywords=[]):
                return self._call(name, arguments, depth)
        raise InputError(
            "the formula cannot be read. Look for a stray comma or *; decimals take a point."
        )

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> Evaluator:
        if name not in self.functions:
            advice = suggest(name, self.functions)
            raise InputError(
                f'there is no function "{name}". {advice} To multiply, write {name}*(...).'
            )
        function = self.functions[name]
        if not function.fewest <= len(arguments) <= function.most:
            raise InputError(
                f"{name} has the wrong number of arguments. Write {name}({function.arguments})."
            )
        if not function.needs_place:
            return self._apply(function.apply, arguments, depth)
        self.names.add("x")
        parts = [self.build(argument, depth + 1) for argument in arguments]
        return lambda place: function.apply(place, *[part(place) for part in parts])

    def _apply(self, operation: Operation, operands: list[ast.expr], depth: int) -> Evaluator:
        parts = [self.build(operand, depth + 1) for operand in operands]
        return lambda place: operation(*[part(place) for part in parts])


def _compare(operators: list[ast.cmpop], *values: Value) -> Value:
    links = [OPERATORS[type(op)](values[k], values[k + 1]) for k, op in enumerate(operators)]
    return functools.reduce(both, links)


def _too_deep() -> InputError:
    return InputError(
        f"the formula is nested too deeply: the limits are {MAX_BRACKETS} brackets within each other "
        f"and {MAX_DEPTH} operations in a row. Move parts of it to [parameters]."
    )
