"""A formula as a sum of landscapes, each times a function of the densities.

The mean of such a sum over a node's ground is the same sum with each landscape's mean. So
r u (1 − u / K) needs the means of r and r / K, and not that of K.
"""

from typing import NamedTuple

from lvfem.model.formulas.tree import Call, Node, Number, call
from lvfem.model.local.written import WrittenFormula, species_in

ONE = Number(1.0)
_ZERO = Number(0.0)
_MOST_SUMMANDS = 64
"""A product with more is left whole."""
_EXPANDED_POWERS = (2, 3, 4)


class Summand(NamedTuple):
    """One landscape times one response."""

    landscape: Node
    """It reads no density."""
    response: Node
    """It varies in space only where the two cannot be parted, as in u / (1 + h(x) u)."""


def separated(formula: WrittenFormula) -> list[Summand]:
    """The summands that add up to a formula."""

    def summands(tree: Node) -> list[Summand]:
        if not formula.varies_in_space(tree):
            return [Summand(ONE, tree)]
        if not species_in(tree):
            return [Summand(tree, ONE)]
        found = expanded(tree)
        return found if found and len(found) <= _MOST_SUMMANDS else [Summand(ONE, tree)]

    def expanded(tree: Node) -> list[Summand] | None:
        match tree:
            case Call("+" | "sum", arguments):
                return [summand for argument in arguments for summand in summands(argument)]
            case Call("-", [left, right]):
                return summands(left) + _negated(summands(right))
            case Call("negative", [operand]):
                return _negated(summands(operand))
            case Call("*", [left, right]):
                return _product(summands(left), summands(right))
            case Call("/", [above, below]):
                divisors = summands(below)
                divisor = divisors[0] if len(divisors) == 1 else Summand(ONE, below)
                return [_quotient(summand, divisor) for summand in summands(above)]
            case Call("pow", [base, Number(exponent)]) if exponent in _EXPANDED_POWERS:
                factor = summands(base)
                power = factor
                for _ in range(int(exponent) - 1):
                    power = _product(power[: _MOST_SUMMANDS + 1], factor)
                return power
            case Call("where", [test, if_true, if_false]):
                return branches(test, summands(if_true), summands(if_false))
        return None

    def branches(test: Node, if_true: list[Summand], if_false: list[Summand]) -> list[Summand]:
        found = []
        for condition, branch in ((test, if_true), (call("not", test), if_false)):
            for landscape, response in branch:
                if species_in(test) or not formula.varies_in_space(test):
                    found.append(Summand(landscape, call("where", condition, response, _ZERO)))
                else:
                    found.append(Summand(call("where", condition, landscape, _ZERO), response))
        return found

    return summands(formula.tree)


def times(left: Node, right: Node) -> Node:
    """The product of two trees, without a factor of 1."""
    if left == ONE:
        return right
    return left if right == ONE else call("*", left, right)


def _negated(summands: list[Summand]) -> list[Summand]:
    return [Summand(landscape, call("negative", response)) for landscape, response in summands]


def _product(left: list[Summand], right: list[Summand]) -> list[Summand]:
    return [
        Summand(times(first.landscape, second.landscape), times(first.response, second.response))
        for first in left
        for second in right
    ]


def _quotient(above: Summand, below: Summand) -> Summand:
    def over(upper: Node, lower: Node) -> Node:
        return upper if lower == ONE else call("/", upper, lower)

    return Summand(over(above.landscape, below.landscape), over(above.response, below.response))
