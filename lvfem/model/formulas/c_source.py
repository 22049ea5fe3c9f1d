"""A formula as a C function.

The code is made of this file's templates, numbers and numbered variables, and holds none of the
user's text. It gives NumPy's values, provided that it is compiled without -ffast-math.
"""

import math
from collections.abc import Mapping, Sequence

from lvfem.errors import InputError
from lvfem.model.formulas.tree import Call, Let, Name, Node, Number, Source
from lvfem.model.formulas.vocabulary import CONSTANTS, VOCABULARY

_PRELUDE = """\
#ifndef FORMULA_PRELUDE
#define FORMULA_PRELUDE
#include <math.h>

static inline double formula_where(double condition, double if_true, double if_false) {
    if (isnan(condition)) return NAN;
    return condition != 0 ? if_true : if_false;
}

static inline double formula_compared(double a, double b, int holds) {
    if (isunordered(a, b)) return NAN;
    return holds;
}

/* Unlike fmin and fmax, these pass on a value that is not a number. */
static inline double formula_min(double a, double b) { return a < b || isnan(a) ? a : b; }
static inline double formula_max(double a, double b) { return a > b || isnan(a) ? a : b; }

static inline double formula_sign(double a) {
    if (a > 0) return 1;
    return a < 0 ? -1 : fabs(a);
}

/* Unlike fmod, it has the sign of b. */
static inline double formula_mod(double a, double b) {
    double rest = fmod(a, b);
    if (rest == 0) return copysign(0, b);
    return (rest < 0) == (b < 0) ? rest : rest + b;
}
#endif
"""

_MULTIPLIED_OUT = range(2, 9)
"""The powers for which that is faster than pow."""
_AS_IN_C = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 log2 sqrt erf"
_TEMPLATES = {name: name + "({0})" for name in _AS_IN_C.split()} | {
    "+": "{0} + {1}",
    "sum": "{0} + {1}",
    "-": "{0} - {1}",
    "*": "{0} * {1}",
    "/": "{0} / {1}",
    "negative": "-{0}",
    "<": "formula_compared({0}, {1}, {0} < {1})",
    "<=": "formula_compared({0}, {1}, {0} <= {1})",
    ">": "formula_compared({0}, {1}, {0} > {1})",
    ">=": "formula_compared({0}, {1}, {0} >= {1})",
    "==": "formula_compared({0}, {1}, {0} == {1})",
    "!=": "formula_compared({0}, {1}, {0} != {1})",
    "and": "formula_where({0}, formula_where({1}, 1, 0), 0)",
    "or": "formula_where({0}, 1, formula_where({1}, 1, 0))",
    "not": "formula_where({0}, 0, 1)",
    "atan2": "atan2({0}, {1})",
    "sech": "1 / cosh({0})",
    "abs": "fabs({0})",
    "sign": "formula_sign({0})",
    "floor": "floor({0})",
    "ceil": "ceil({0})",
    "round": "rint({0})",
    "radians": "{0} * " + repr(math.pi / 180),
    "degrees": "{0} * " + repr(180 / math.pi),
    "pow": "pow({0}, {1})",
    "mod": "formula_mod({0}, {1})",
    "hypot": "hypot({0}, {1})",
    "min": "formula_min({0}, {1})",
    "max": "formula_max({0}, {1})",
    "clip": "formula_min(formula_max({0}, {1}), {2})",
    "where": "formula_where({0}, {1}, {2})",
}


def c_source(tree: Node, names: Sequence[str], function: str = "formula") -> str:
    """C code that defines `static inline double formula(const double *inputs)`.

    `inputs[k]` is the value of `names[k]`. That holds for a name that the tree defines, too: so a
    parameter or a map that is among the names is an input, and its value is not in the code.
    The code of several formulas can be joined, if each has its own `function` name.

    Raises InputError if the value needs a source, a shape, or a name that is not given.
    """
    writer = _Writer(names)
    variables = {name: _literal(value) for name, value in CONSTANTS.items()} | writer.inputs
    result = writer.write(tree, variables)
    lines = [f"static inline double {function}(const double *inputs) {{"]
    for expression, variable in writer.computed.items():
        lines.append(f"    const double {variable} = {expression};")
    lines += [f"    return {result};", "}", ""]
    return _PRELUDE + "\n" + "\n".join(lines)


class _Writer:
    """Turns each call into one variable of C. Equal calls share it."""

    def __init__(self, names: Sequence[str]) -> None:
        self.inputs = {name: f"inputs[{index}]" for index, name in enumerate(names)}
        self.computed: dict[str, str] = {}
        """The variable that holds each expression, in the order of their computing."""

    def write(self, tree: Node, variables: Mapping[str, str]) -> str:
        """The variable or the literal that holds the tree's value."""
        match tree:
            case Number():
                return _literal(tree.value)
            case Name() if tree.name in variables:
                return variables[tree.name]
            case Name():
                raise InputError(f'"{tree.name}" has no value here. Add it to [parameters].')
            case Let():
                return self._write_let(tree, variables)
            case Source():
                raise _not_compilable(tree.description)
            case Call() if VOCABULARY[tree.function].reads_place:
                raise _not_compilable(f"{tree.function}(...)")

        operands = [self.write(argument, variables) for argument in tree.arguments]
        match tree:
            case Call("pow", [_, Number(exponent)]) if exponent in _MULTIPLIED_OUT:
                return self._variable(" * ".join([operands[0]] * int(exponent)))
        template = _TEMPLATES[tree.function]
        if VOCABULARY[tree.function].most < math.inf:
            return self._variable(template.format(*operands))
        result = operands[0]
        for operand in operands[1:]:
            result = self._variable(template.format(result, operand))
        return result

    def _write_let(self, tree: Let, outer: Mapping[str, str]) -> str:
        needed = set(tree.body.names)
        kept = []
        for name, definition in reversed(tree.definitions):
            if name in needed and name not in self.inputs:
                kept.append((name, definition))
                needed |= definition.names
        variables = dict(outer)
        for name, definition in reversed(kept):
            variables[name] = self.write(definition, variables)
        return self.write(tree.body, variables)

    def _variable(self, expression: str) -> str:
        return self.computed.setdefault(expression, f"v{len(self.computed)}")


def _literal(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    digits = "INFINITY" if math.isinf(value) else repr(abs(float(value)))
    return f"(-{digits})" if math.copysign(1, value) < 0 else digits


def _not_compilable(description: str) -> InputError:
    return InputError(
        f"{description} cannot be compiled. Give it a name in [parameters], and use that."
    )
