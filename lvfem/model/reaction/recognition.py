"""Seeing that a formula is Lotka–Volterra, for which there are exact and faster methods."""

from lvfem.model.formulas.tree import Call, Node, Number, call
from lvfem.model.local.separation import ONE, times
from lvfem.model.local.written import WrittenFormula, species_in
from lvfem.model.reaction.lotka_volterra import LotkaVolterra

type Polynomial = dict[tuple[int, ...], list[Node]]
"""By the species in each product of densities, the trees that add up to its coefficient."""

_ZERO = Number(0.0)
_MOST_PARTS = 200
"""Of a product's coefficients. Beyond this, expanding could take long, and gains nothing."""


def as_lotka_volterra(formula: WrittenFormula, species: int) -> LotkaVolterra | None:
    """A species' growth and competition, if its formula is u (r − Σ_j a_j u_j) however written."""
    polynomial = _quadratic(formula.tree)
    if polynomial is None or any(species not in product for product in polynomial):
        return None
    sums = {
        product: call("sum", *parts) if len(parts) > 1 else parts[0]
        for product, parts in polynomial.items()
    }
    growth = sums.pop((species,), _ZERO)
    competition = {
        first + second - species: formula.coefficient(call("negative", slope))
        for (first, second), slope in sums.items()
    }
    return LotkaVolterra(formula.coefficient(growth), competition)


def _quadratic(tree: Node) -> Polynomial | None:
    """The tree as a polynomial in the densities, if it is one of degree 2 at most."""
    if tree == _ZERO:
        return {}
    if not species_in(tree):
        return {(): [tree]}
    if not isinstance(tree, Call):
        return {tuple(species_in(tree)): [ONE]}
    found = [_quadratic(argument) for argument in tree.arguments]
    operands = [operand for operand in found if operand is not None]
    if len(operands) < len(found):
        return None
    match tree:
        case Call("+" | "sum", [*_]):
            return _sum(*operands)
        case Call("-", [_, _]):
            return _sum(operands[0], _applied("negative", operands[1]))
        case Call("negative", [_]):
            return _applied("negative", operands[0])
        case Call("*", [_, _]):
            return _product(*operands)
        case Call("pow", [_, Number(2)]):
            return _product(operands[0], operands[0])
        case Call("/", [_, divisor]) if not species_in(divisor):
            return _applied("/", operands[0], divisor)
        case Call("where", [test, _, _]) if not species_in(test):
            return _sum(_only(test, operands[1]), _only(call("not", test), operands[2]))
    return None


def _applied(function: str, polynomial: Polynomial, *others: Node) -> Polynomial:
    return {
        product: [call(function, part, *others) for part in parts]
        for product, parts in polynomial.items()
    }


def _only(test: Node, polynomial: Polynomial) -> Polynomial:
    return {
        product: [call("where", test, part, _ZERO) for part in parts]
        for product, parts in polynomial.items()
    }


def _sum(*polynomials: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for polynomial in polynomials:
        for product, parts in polynomial.items():
            total.setdefault(product, []).extend(parts)
    return total


def _product(left: Polynomial, right: Polynomial) -> Polynomial | None:
    total: Polynomial = {}
    for first, first_parts in left.items():
        for second, second_parts in right.items():
            product = tuple(sorted(first + second))
            if len(product) > 2 or len(first_parts) * len(second_parts) > _MOST_PARTS:
                return None
            parts = [times(one, other) for one in first_parts for other in second_parts]
            total.setdefault(product, []).extend(parts)
    return total
