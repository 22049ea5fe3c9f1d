"""A formula's tree can be pickled, differentiated and compiled."""

import ctypes
import itertools
import math
import os
import pickle
import shlex
import subprocess

import numpy as np
import pytest

from lvfem.errors import InputError
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.c_source import c_source
from lvfem.model.formulas.derivative import ZERO, derivative
from lvfem.model.formulas.parser import MAX_BRACKETS, MAX_DEPTH, parse_formula
from lvfem.model.formulas.python_function import wrap_function
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.tree import PLACE, Call, Let, Name, Number, Source, call
from lvfem.model.formulas.vocabulary import CONSTANTS, VOCABULARY

NAMES = ["a", "b", "c"]
LOCAL = [name for name, entry in VOCABULARY.items() if not entry.reads_place]
SHAPES = ["patch(a, 1)", "gaussian(a, 1)", "noise(1, a)", "sector(1, a, 0, 0, 1)"]


def first_row(scope):
    return scope.points[0]


MAP = Source("a map", first_row, PLACE)


def value_of(tree, **values):
    with np.errstate(all="ignore"):
        return tree.evaluate(Scope(np.zeros((1, 0)), 1.0, CONSTANTS | values))


def with_parameters(formula, **parameters):
    trees = tuple((name, parse_formula(text)) for name, text in parameters.items())
    return Coefficient("key", parse_formula(formula), trees).tree


def call_with_most_arguments(function, arguments):
    return Call(function, tuple(arguments[: min(VOCABULARY[function].most, 3)]))


def compiled(trees, names, folder):
    """A function that gives the values of all the trees, from C."""
    code = [c_source(tree, names, f"formula_{index}") for index, tree in enumerate(trees)]
    code.append("void all(const double *inputs, double *results) {")
    code += [f"results[{index}] = formula_{index}(inputs);" for index in range(len(trees))]
    code.append("}")
    compiler = shlex.split(os.environ.get("CC") or "cc")
    flags = ["-O1", "-Wall", "-Werror", "-shared", "-fPIC", "-x", "c", "-", "-lm"]
    library = folder / "formulas.so"
    subprocess.run([*compiler, *flags, "-o", library], input="\n".join(code).encode(), check=True)
    function = ctypes.CDLL(str(library)).all

    def values(inputs):
        results = (ctypes.c_double * len(trees))()
        function((ctypes.c_double * len(inputs))(*inputs), results)
        return list(results)

    return values


def test_the_tree_is_the_formula_with_one_name_for_each_function():
    power = call("pow", Name("x"), Number(2.0))
    assert parse_formula("-x^2 * ln(k)") == call(
        "*", call("negative", power), call("log", Name("k"))
    )


def test_a_coefficient_gives_its_tree_with_its_parameters():
    tree = with_parameters("2 * r", r0="3", r="r0 * t")
    assert dict(tree.definitions)["r"] == parse_formula("r0 * t")
    assert tree.names == {"t"}
    assert value_of(tree, t=5.0) == 30


def test_trees_survive_pickling():
    tree = call("+", MAP, parse_formula("+".join(["gaussian(0, 1)"] * (MAX_DEPTH - 1))))
    points = np.array([[0.0, 1.0]])
    copy = pickle.loads(pickle.dumps(Coefficient("key", tree, dimension=1)))
    assert copy(points, 0) == pytest.approx(points[0] + (MAX_DEPTH - 1) * np.exp([0, -0.5]))


def test_nested_chains_of_comparisons_evaluate_each_term_once():
    text = "a"
    for _ in range(MAX_BRACKETS):
        text = f"0 < ({text}) <= 1"
    tree = parse_formula(text)
    assert tree.names == {"a"}
    assert value_of(tree, a=np.array([0.5, 2.0])).tolist() == [1, 0]


@pytest.mark.parametrize("function", LOCAL)
def test_derivatives_agree_with_finite_differences(function):
    inner = [parse_formula(text) for text in ("a * 1.1 + b / 7", "b - a / 5", "c + a * b / 9")]
    tree = call_with_most_arguments(function, inner)
    samples = np.random.default_rng(1).uniform(-2, 2, (3, 400))
    values = dict(zip(NAMES, samples, strict=True))
    is_defined = np.isfinite(value_of(tree, **values))
    assert is_defined.sum() > 50
    step = 1e-7
    for name in NAMES:
        above = value_of(tree, **values | {name: values[name] + step})
        below = value_of(tree, **values | {name: values[name] - step})
        expected = (above - below) / (2 * step)
        found = np.broadcast_to(value_of(derivative(tree, name), **values), expected.shape)
        assert found[is_defined] == pytest.approx(expected[is_defined], rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("function", LOCAL)
def test_the_derivative_by_a_name_that_is_not_read_is_plainly_zero(function):
    tree = call_with_most_arguments(function, [Name(name) for name in NAMES])
    assert derivative(tree, "other") == ZERO


@pytest.mark.parametrize(
    ("formula", "at", "expected"),
    [
        ("a^2", -3.0, -6),
        ("a^1", 0.0, 1),
        ("a^0", 0.0, 0),
        ("0^a", 2.0, 0),
        ("where(a > 0, sqrt(a), 2 * a)", -1.0, 2),
        ("max(a, 0)", 0.0, 1),
        ("a + sqrt(0)", 1.0, 1),
        ("min(5, 4, 3 * a, 6, 7)", 1.0, 3),
    ],
)
def test_derivatives_where_the_usual_rule_has_no_value(formula, at, expected):
    assert value_of(derivative(parse_formula(formula), "a"), a=at) == expected


def test_derivatives_go_through_parameters_and_can_be_taken_by_them():
    tree = with_parameters("q^2", r="3", q="r * t^2")
    assert value_of(derivative(tree, "t"), t=2.0) == 4 * 9 * 2**3
    assert value_of(derivative(derivative(tree, "t"), "t"), t=2.0) == 12 * 9 * 2**2
    assert value_of(derivative(tree, "r"), t=2.0) == 2 * 3 * 2**4
    assert value_of(derivative(derivative(tree, "r"), "t"), t=2.0) == 8 * 3 * 2**3


def test_parameters_that_double_each_other_stay_small():
    chain = {f"p{k}": f"p{k - 1} + p{k - 1}" for k in range(1, 200)}
    slope = derivative(with_parameters("p199", p0="a", **chain), "a")
    assert value_of(slope, a=1.0) == 2.0**199
    assert c_source(slope, ["a"]).count("\n") < 500


def test_the_deepest_formula_has_a_derivative():
    slope = derivative(parse_formula("*".join(["a"] * MAX_DEPTH)), "a")
    assert value_of(slope, a=1.0) == MAX_DEPTH


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_are_refused_by_name(shape):
    tree = parse_formula(shape)
    word = shape.partition("(")[0]
    for name in ("a", "y"):
        with pytest.raises(InputError, match=word):
            derivative(tree, name)
    with pytest.raises(InputError, match=word):
        c_source(tree, ["a", "x"])
    assert derivative(tree, "t") == ZERO


def test_sources_are_refused_only_where_they_matter():
    function = wrap_function(lambda q: q, ["q"])
    tree = Let((("q", Name("t")), ("forest", MAP)), call("*", Name("forest"), function))
    with pytest.raises(InputError, match="a Python function"):
        derivative(tree, "t")
    with pytest.raises(InputError, match="a map"):
        derivative(tree, "y")
    with pytest.raises(InputError, match="a map"):
        c_source(tree, ["t"])
    assert derivative(tree, "other") == ZERO


def test_c_gives_numpys_values_for_every_function(tmp_path):
    arguments = [Name(name) for name in NAMES]
    trees = [call_with_most_arguments(function, arguments) for function in LOCAL]
    in_c = compiled(trees, NAMES, tmp_path)
    numbers = [-math.inf, -2.5, -1, -0.3, 0, 0.5, 1, 1.5, 7.25, math.inf, math.nan]
    inputs = np.array(list(itertools.product(numbers, repeat=3)))
    found = np.array([in_c(row) for row in inputs]).T
    for tree, values in zip(trees, found, strict=True):
        expected = value_of(tree, **dict(zip(NAMES, inputs.T, strict=True)))
        np.testing.assert_allclose(values, expected, rtol=1e-14, err_msg=tree.function)


def test_c_takes_parameters_as_inputs_and_holds_none_of_the_users_text(tmp_path):
    formula = parse_formula("λ * hare * (0 < hare - 1 < 9) - -forest / pi + 1 / 2 + 1 / 1e999")
    definitions = (("rate", Number(123.0)), ("λ", parse_formula("rate^2")), ("forest", MAP))
    tree = Let(definitions, call("-", formula, Number(-1.0)))
    names = ["hare", "rate", "forest"]
    code = c_source(tree, names)
    assert [word for word in (*names, "λ", "123", "term") if word in code] == []
    in_c = compiled([tree, derivative(tree, "rate")], names, tmp_path)
    assert in_c([2, 3, math.pi]) == pytest.approx([18 + 1 + 0.5 + 1, 12])
    with pytest.raises(InputError, match='"hare" has no value'):
        c_source(tree, names[1:])
