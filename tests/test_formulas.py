import math
import operator
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lvfem.case.files.coefficients import FileCoefficients
from lvfem.case.files.inputs import InputFiles
from lvfem.case.mistakes import Mistakes
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.errors import InputError
from lvfem.habitat.box import Box

SURVEY = Box([(0, 4), (0, 4)], [4, 4]).summary()


def value_of(formula, points=((2.0,), (3.0,)), time=0.5, **parameters):
    mistakes = Mistakes("case")
    coefficient = CoefficientReader(
        parameters,
        [],
        SURVEY,
        [time],
        FileCoefficients(None, None, InputFiles(Path(), operator.call), mistakes, (0, 1)),
        mistakes,
    ).read(("key",), formula)
    mistakes.raise_if_any()
    return coefficient(np.array(points), time)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2*x^2 + 1", 9),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1/2", 0.5),
        ("007 + .5e1", 12),
        ("x² − 3 × y", -5),
        ("min(x, y, 1) + max(x, y)", 4),
        ("where(x < 1 & y > 2, 1, 2)", 2),
        ("1 < x <= 2", 1),
        ("(x > 1) + (y > 1)", 2),
        ("x > 3 or not y > 3", 1),
        ("5 if x == 2 else 6", 5),
        ("where(x > 0 and log(x) < 1, log(x), 0)", math.log(2)),
        ("sin(pi*t) + ln(e)", 2),
        ("y % 2", 1),
        ("patch(2, 2, 1)", 1),
        ("patch(2, 2, 0.99)", 0),
        ("gaussian(2, 1, 2)", math.exp(-0.5)),
        ("sector(2, 2, 3, 30, 1)", 1 / 3),
        ("sector(1, 0, 3, 0, 1e-9, 5)", 1),
        ("x +\n  y", 5),
    ],
)
def test_formulas_as_people_write_them(formula, expected):
    assert value_of(formula) == pytest.approx(expected)


def test_parameters_may_have_any_name_and_use_each_other():
    assert value_of(
        "lambda * µ + e", **{"lambda": "2 * µ", "µ": "x + 1", "e": 10}
    ) == pytest.approx(28)


def test_parameters_that_double_each_other_are_evaluated_once():
    chain = {f"p{k}": f"p{k - 1} + p{k - 1}" for k in range(1, 200)}
    assert value_of("p199", p0=1, **chain) == 2.0**199


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("__import__('os').system('true')", "cannot contain"),
        ("x.__class__", "cannot contain"),
        ("[x for x in y]", "cannot contain"),
        ("lambda: 1", "cannot contain"),
        ("exec(1)", 'no function "exec"'),
        ("sin(*x)", "cannot be read"),
        ("sin(**x)", "cannot be read"),
        ("()", "cannot be read"),
        ("sin(x)(y)", "operator is missing"),
        ("2x", "Write * to multiply"),
        ("2(x + 1)", "Write * to multiply"),
        ("0,5", "decimals with a point"),
        ("x = 1", "=="),
        ("sinn(x)", '"sin"'),
        ("(x", "brackets"),
        ("x)", "brackets"),
        ("", "empty"),
        ("x +", "missing"),
        ("patch(1, 2)", "patch(x0, y0, radius)"),
        ("patch(1, 2, -1)", "above 0"),
        ("noise(0.5)", "whole number"),
        ("sector(0, 1, 1, 0, 1)", "from 1 to 3"),
        ("z", "2D habitat"),
        ("sin", "is a function"),
        ("np.sin(x)", "plainly"),
        ("1/x", "is inf at x = 0, y = 0"),
        ("sqrt(3 - y)", "not a number at x = 0, y = 4"),
        ("9^9^9^9", "is inf"),
        ("where(sqrt(x - 1) > 1, 1, 0)", "not a number"),
        ("max(0, log(x - 1))", "not a number"),
        ("9" * 400, "is inf"),
        ("(" * 500 + "1" + ")" * 500, "too deeply"),
        ("-" * 5000 + "1", "too deeply"),
        ("1+" * 4000 + "1", "too deeply"),
        ("1+" * 10**6, "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_formulas_are_explained(formula, advice):
    with pytest.raises(InputError) as refusal:
        value_of(formula)
    assert advice in str(refusal.value)
    assert str(refusal.value).startswith("case: key: ")


PIECES = [
    "x",
    "1",
    "2.5",
    "sin",
    "min",
    "noise",
    " ",
    "if",
    "else",
    "not",
    "and",
    *"+-*/^()<>=,!&%.",
    "**",
    "//",
    "<<",
]


@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_gives_finite_numbers_or_a_message(text):
    try:
        assert np.isfinite(value_of(text)).all()
    except InputError as refusal:
        assert "key: " in str(refusal)


def _combine(parts):
    return st.tuples(
        parts, st.sampled_from("+-*"), parts, st.sampled_from(["{}", "({})", "-({})"])
    ).map(lambda p: p[3].format(" ".join(p[:3])))


@given(st.recursive(st.sampled_from(["x", "y", "3", "0.5", "x^2"]), _combine, max_leaves=8))
def test_arithmetic_agrees_with_pythons(formula):
    assert value_of(formula) == pytest.approx(
        eval(formula.replace("^", "**"), {"x": 2.0, "y": 3.0})
    )


def test_noise_is_uniform_seeded_and_tied_to_the_position():
    points = np.mgrid[0:4:100j, 0:4:100j].reshape(2, -1)
    values = value_of("noise(7)", points)
    assert np.histogram(values, 10, (0, 1))[0] == pytest.approx(1000, rel=0.12)
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.04
    assert abs(np.corrcoef(values, value_of("noise(8)", points))[0, 1]) < 0.04
    assert (value_of("noise(7)", points[:, ::-3] * (1 + 1e-15)) == values[::-3]).all()
    smooth = value_of("noise(7, 1)", points).reshape(100, 100)
    assert np.abs(np.diff(smooth)).max() < 0.07 < smooth.std()


def test_python_functions_take_their_arguments_by_name():
    assert value_of(lambda t, y, a, k=2: k * t * y + a, a="x") == pytest.approx(5)


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (lambda x: np.sin(x[0]), "lambda x, y"),
        (lambda points: 1, 'argument "points"'),
        (lambda x: x[:2], "one value for each point"),
        (lambda x: None, "real numbers"),
        (lambda t: 1 / 0, "division by zero"),
    ],
)
def test_python_functions_that_would_be_misread_are_refused(function, advice):
    with pytest.raises(InputError, match=advice):
        value_of(function)
