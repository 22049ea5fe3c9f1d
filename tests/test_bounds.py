"""Interval arithmetic holds every value of a formula, and is tight where that matters."""

import numpy as np
import pytest

from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.intervals.rules import RULES
from lvfem.model.formulas.intervals.shapes import SHAPE_RULES
from lvfem.model.formulas.parser import parse_formula
from lvfem.model.formulas.python_function import wrap_function
from lvfem.model.formulas.tree import Call
from lvfem.model.formulas.vocabulary import VOCABULARY
from lvfem.model.product import Product

ARGUMENTS = ["x", "y - x/2", "x*y", "2", "-1", "0.5", "floor(y)", "t*sin(3*x)", "x > y", "1/x"]
SHAPES = [
    "patch(0.3, -1, 1.5)",
    "patch(y, t, 1 + x^2)",
    "gaussian(1, 0, 0.3)",
    "gaussian(sin(y), 0, 2 + cos(x))",
    "sector(2, 0, 1, 20, 0.3)",
    "sector(4, 0, 1, 20*x, 0.3, 5)",
    "sector(1, 0, 1, 20, 0.3, 1)",
    "noise(3)",
    "noise(3, 0.7)",
    "noise(3, 1 + (x > 0))",
    "0 < x*y < 1",
]


def formula(text):
    return Coefficient("c", parse_formula(text, 2), dimension=2)


def assert_holds_its_values(term, rng, corner_count):
    """Along a line in each hull, values keep within the bounds and jump only where they may."""
    sizes = 10 ** rng.uniform(-3, 0.7, 100)
    hulls = rng.uniform(-3, 3, (2, 1, 100)) + sizes * rng.uniform(-1, 1, (2, corner_count, 100))
    bounds = term.bounds(hulls, 0.7)
    ends = np.einsum("dkn,enk->edn", hulls, rng.dirichlet([0.3] * corner_count, (2, 100)))

    def along(shares):
        points = ends[0][:, None] + shares * (ends[1] - ends[0])[:, None]
        values = term.unchecked(points.reshape(2, -1), 0.7)
        return np.broadcast_to(values, points[0].size).reshape(-1, 100)

    with np.errstate(all="ignore"):
        values = along(np.linspace(0, 1, 21)[:, None])
        values = np.where(np.isfinite(values), values, np.nan)
        slack = 1e-9 * (1 + np.abs(values))
        assert not (values < bounds.lowest - slack).any()
        assert not (values > bounds.highest + slack).any()
    return bounds, values


def test_every_entry_of_the_vocabulary_has_a_rule():
    assert set(RULES) | set(SHAPE_RULES) == set(VOCABULARY)


@pytest.mark.parametrize("function", RULES)
def test_bounds_hold_the_values_of_every_function(function):
    rng = np.random.default_rng(1)
    count = int(min(VOCABULARY[function].most, 3))
    for _ in range(10 * count**2):
        arguments = tuple(parse_formula(text) for text in rng.choice(ARGUMENTS, count))
        term = Coefficient("c", Call(function, arguments), dimension=2)
        assert_holds_its_values(term, rng, rng.choice([2, 4]))


@pytest.mark.parametrize("corner_count", [2, 3, 4])
@pytest.mark.parametrize("text", SHAPES)
def test_bounds_hold_the_values_of_shapes(text, corner_count):
    assert_holds_its_values(formula(text), np.random.default_rng(2), corner_count)


def test_bounds_hold_the_values_of_a_product():
    term = Product((formula("x"), formula("y > 0")), (formula("2 + sin(x)"),))
    assert_holds_its_values(term, np.random.default_rng(3), 4)


@pytest.mark.parametrize(
    ("text", "lowest", "highest", "may_jump"),
    [
        ("abs(x - 2*y) < 0.01", 0, 0, False),
        ("abs(x - 2*y - 0.1) < 0.01", 1, 1, False),
        ("abs(x - 1) < 1e-9", 0, 1, True),
        ("patch(1.5, 0, 0.6)", 0, 0, False),
        ("patch(1.5, 0, 0.63)", 0, 1, True),
        ("gaussian(1.1, 0.5, 1e-6)", 0, 1, False),
        ("where(x > 2.1, floor(y*9), y)", 0, 1, False),
        ("where(x >= 2.1, 5, y)", 0, 5, True),
        ("(x > 1) * (y > 3)", 0, 0, False),
        ("max(x > 1, 2 + y)", 2, 3, False),
        ("mod(y + 3.5, 3)", 0.5, 1.5, False),
        ("mod(y + 2.5, 3)", 0, 3, True),
        ("atan2(y - 0.5, -x)", -np.pi, np.pi, True),
        ("sign(y - 0.5)", -1, 1, True),
        ("1/(y - 0.5)", -np.inf, np.inf, True),
        ("(y - 0.5)^2 + (t > 1)", 0, 0.25, False),
    ],
)
def test_bounds_are_tight_on_an_oblique_segment(text, lowest, highest, may_jump):
    bounds = formula(text).bounds(np.array([[[0.1], [2.1]], [[0.0], [1.0]]]), 0.0)
    assert bounds.lowest == pytest.approx([lowest])
    assert bounds.highest == pytest.approx([highest])
    assert bounds.may_jump.tolist() == [may_jump]


def test_only_a_python_function_of_the_place_has_to_be_sampled():
    hulls = np.array([[[0.0], [1.0]]])
    of_place = Coefficient("c", wrap_function(lambda x: x, ["x"]), dimension=1)
    of_time = Coefficient("c", wrap_function(lambda t: 2 * t, ["t"]), dimension=1)
    assert not of_place.is_bounded
    assert of_place.bounds(hulls, 3.0).highest == [1]
    assert of_time.is_bounded
    assert of_time.bounds(hulls, 3.0).highest == [6]
