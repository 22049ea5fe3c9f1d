"""From a formula's text to its tree. Python's parser reads the text, but none of it is ever run."""

import ast
import re
import warnings

from lvfem.errors import InputError, suggest
from lvfem.model.formulas.tree import Call, Let, Name, Node, Number, call
from lvfem.model.formulas.vocabulary import ALIASES, functions

# Far more than anyone types, and little enough to stay within Python's limit on recursion.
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
_IN_VOCABULARY: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.USub: "negative",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


def parse_formula(text: str, dimension: int | None = None) -> Node:
    """The tree of a formula. The habitat's dimension, if known, decides the shapes' arguments."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters. Keep it to {MAX_LENGTH:,}.")
    source = _as_python(text.translate(_TYPESET))
    try:
        with warnings.catch_warnings(action="ignore"):
            syntax = ast.parse(source, mode="eval")
    except SyntaxError:
        raise InputError("the formula cannot be read: an operator or a value is missing.") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    return _tree_of(syntax.body, dimension, depth=0)


def _as_python(text: str) -> str:
    """The formula in Python's syntax. Names become strings, so that `lambda` or `µ` can be one."""
    words: list[str] = []
    open_brackets = 0
    value_before = None
    for token in _TOKEN.finditer(text):
        word = token.group()
        if token.lastgroup == "other":
            advice = _ADVICE.get(word, "Remove it.")
            raise InputError(f'a formula cannot contain "{word}". {advice}')
        is_number = token.lastgroup == "number"
        is_name = token.lastgroup == "name" and word not in KEYWORDS
        is_value = is_number or is_name
        if value_before and (is_value or (word == "(" and not NAME.fullmatch(value_before))):
            raise InputError(
                f'an operator is missing between "{value_before}" and "{word}". '
                "Write * to multiply."
            )
        value_before = word if is_value or word == ")" else None

        if word == "(":
            open_brackets += 1
        elif word == ")":
            open_brackets -= 1
        elif word == "," and open_brackets == 0:
            raise InputError(
                "the formula has a stray comma. Write decimals with a point, as in 0.5."
            )
        if open_brackets > MAX_BRACKETS:
            raise _too_deep()
        if open_brackets < 0:
            break

        if is_name:
            words.append(repr(word))
        elif word.isdigit():
            words.append(f"{word}.0")
        else:
            words.append(_IN_PYTHON.get(word, word))
    if open_brackets:
        raise InputError("the formula's brackets do not match. Give each ( one ).")
    if not words:
        raise InputError("the formula is empty. Give a number or a formula.")
    return " ".join(words)


def _tree_of(syntax: ast.expr, dimension: int | None, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise _too_deep()

    def trees_of(*parts: ast.expr) -> tuple[Node, ...]:
        return tuple([_tree_of(part, dimension, depth + 1) for part in parts])

    match syntax:
        case ast.Constant(value=float(number)):
            return Number(number)
        case ast.Constant(value=str(name)):
            return Name(name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return trees_of(operand)[0]
        case ast.UnaryOp(op=operator, operand=operand):
            return Call(_IN_VOCABULARY[type(operator)], trees_of(operand))
        case ast.BinOp(op=operator, left=left, right=right):
            return Call(_IN_VOCABULARY[type(operator)], trees_of(left, right))
        case ast.BoolOp(op=operator, values=operands):
            return Call(_IN_VOCABULARY[type(operator)], trees_of(*operands))
        case ast.Compare(left=first, ops=operators, comparators=others):
            return _comparison(operators, trees_of(first, *others))
        case ast.IfExp(test=condition, body=if_true, orelse=if_false):
            return Call("where", trees_of(condition, if_true, if_false))
        case ast.Call(func=ast.Constant(value=str(name)), args=arguments, keywords=[]):
            _check_call(name, len(arguments), dimension)
            return Call(ALIASES.get(name, name), trees_of(*arguments))
    raise InputError(
        "the formula cannot be read. Look for a stray comma or *; decimals take a point."
    )


def _check_call(name: str, argument_count: int, dimension: int | None) -> None:
    known = functions(dimension)
    if name not in known:
        raise InputError(
            f'there is no function "{name}". {suggest(name, known)} '
            f"To multiply, write {name}*(...)."
        )
    entry = known[name]
    if not entry.fewest <= argument_count <= entry.most:
        raise InputError(
            f"{name} has the wrong number of arguments. Write {name}({entry.arguments})."
        )


def _comparison(operators: list[ast.cmpop], operands: tuple[Node, ...]) -> Node:
    """`a < b`, or a chain such as `a < b <= c`, which is `a < b and b <= c`."""
    terms = list(operands)
    definitions = []
    for index in range(1, len(terms) - 1):
        # Two links share this term. If it were copied, nested chains would double the work each.
        if not isinstance(terms[index], Number | Name):
            name = f"term {index}"
            definitions.append((name, terms[index]))
            terms[index] = Name(name)
    links = [
        call(_IN_VOCABULARY[type(operator)], terms[index], terms[index + 1])
        for index, operator in enumerate(operators)
    ]
    if len(links) == 1:
        return links[0]
    chain = call("and", *links)
    return Let(tuple(definitions), chain) if definitions else chain


def _too_deep() -> InputError:
    return InputError(
        f"the formula is nested too deeply: the limits are {MAX_BRACKETS} brackets within each "
        f"other and {MAX_DEPTH} operations in a row. Move parts of it to [parameters]."
    )
