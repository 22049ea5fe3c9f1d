import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, SMALL_CASE

import lvfem
from lvfem.case.document import read_document
from lvfem.case.mistakes import Mistakes
from lvfem.case.overrides import override
from lvfem.case.plan import make_plan
from lvfem.case.resolution import advise
from lvfem.case.sections import schema
from lvfem.case.sections.schedule import read_schedule
from lvfem.schemes.base import EqualSteps

pytestmark = pytest.mark.usefixtures("here")


def plan_of(*settings, unset=(), content=None):
    Path("case.toml").write_bytes(content or SMALL_CASE.encode())
    return make_plan(override(read_document(Path("case.toml")), settings, unset))


def refusal(*settings, **options):
    with pytest.raises(lvfem.InputError) as caught:
        plan_of(*settings, **options)
    assert str(caught.value).startswith("case.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("time.ned=3", 'time.ned: unknown key. Did you mean "end"?'),
        ("tmie.end=3", 'Did you mean "time"?'),
        ("time.every=3", '"output.every"'),
        ("pressure=1", '"parameters.pressure"'),
        ("parameters.presure=1", 'Did you mean "pressure"?'),
        ("species.gray.growth=1", 'no such species. Did you mean "grey"?'),
        ("species.red.competition.gray=1", 'Did you mean "grey"?'),
        ("species.red.growth=presure", 'no parameter "presure". Did you mean "pressure"?'),
        ("method.scheme=stagered", 'Did you mean "staggered"?'),
        ("method.tolerance=1e-3", "would ignore it"),
        ("method.lumped=ture", "Did you mean true?"),
        ("method.degree=0", "from 1 to 10"),
        ("habitat.cell_type=triangel", 'Did you mean "triangle"?'),
        ("species.red.colour=fierbrick", 'Did you mean "firebrick"?'),
        ("species.red.boundary.lfet.density=1", 'Did you mean "left"?'),
        ("species.red.boundary.left={density=1,loss=1}", "Give one"),
        ("species.red.boundary.left.loss=-1", "0 or more"),
        ("species.red.boundary.left=1", "expected a table of density, loss"),
        ("species.red.diffusion=-1", "species.red.diffusion: is -1. It must be 0 or more."),
        ("species.red.diffusion=1-2*t", "at t = "),
        ("species.red.diffusion=true", "a finite number, a formula"),
        ("species.red.growth=nan", "a finite number"),
        ("species.red.initial=3-y", "is -0.5 at x = 0, y = 3.5"),
        ("species.grey.capacity=x", "above 0"),
        ("species.grey.growth=-1", "give competition in place of capacity"),
        ("species.red.capacity=1", "both competition and capacity"),
        ("species.red.competition={grey=1}", "no entry for the species itself"),
        ("species.grey.relative_competition.grey=2", "always 1"),
        ("parameters.pressure=2*pressure", "needs itself"),
        ("habitat.cells=[1000000,1000000]", "TB of memory"),
        ("habitat.cells=[4]", "one count for each pair"),
        ("habitat.cells=[4.5,2]", "whole number"),
        ("habitat.bounds=[[8,0],[0,4]]", "[8.0, 0.0] is not a range"),
        ("habitat.periodic=['z']", "no direction"),
        ("time.step=0", "above 0"),
        ("time.step=1e-20", "steps"),
        ("time.end='3'", "without quotes"),
        ("time.end.x=3", "not a table"),
        ("time.end", "KEY=VALUE"),
        ("output.every=1e-9", "output times"),
        ("format=2", "Upgrade lvfem"),
    ],
)
def test_one_mistake_gets_one_line_with_a_remedy(setting, message):
    found = refusal(setting)
    assert message in found
    assert "\n" not in found


def test_all_mistakes_come_in_one_message():
    text = SMALL_CASE.replace("diffusion = 1", "difusion = 1").replace(
        "capacity = 2", "capacity = 0"
    )
    text = (
        text.replace("cos(x)", "log(x)")
        .replace("grey = ", "gray = ")
        .replace("[16, 8]", "[900000, 900000]")
    )
    lines = refusal(content=text.encode()).splitlines()
    assert lines[0] == "case.toml has 5 mistakes:"
    keys = {
        "species.red.difusion",
        "species.grey.capacity",
        "species.red.initial",
        "species.red.competition.gray",
        "habitat.cells",
    }
    assert {line.split(":")[0].strip() for line in lines[1:]} == keys


def test_combinations_that_are_unsound():
    assert "lumping is unsound" in refusal(
        "habitat.cell_type=triangle", "method.degree=2", "method.lumped=true"
    )
    assert "periodic direction has none" in refusal(
        "habitat.periodic=['x']", "species.red.boundary.left.loss=1"
    )
    assert "nothing limits its growth" in refusal(unset=["species.grey.capacity"])
    assert 'Did you mean "every"?' in refusal(unset=["output.evry"])
    assert "spreadsheet" in refusal(
        content=SMALL_CASE.replace("species.grey", 'species."=1+1"').encode()
    )


JUNK = st.recursive(
    st.sampled_from([0, -1, 1, 2.5, 10**400, 1e308, 1e-320, float("inf"), True, "", "x", "1/0"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["red", "left", "loss", "file"]), inner, max_size=2)
    ),
    max_leaves=5,
)
KEYS = [(name,) for name in schema.CaseSection.model_fields] + [
    (*section.replace("NAME", "red").split("."), name)
    for section, table in schema.SECTIONS.items()
    for name in table.model_fields
]


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS, ids=".".join)
def test_any_value_under_any_key_is_accepted_or_explained(key, pytestconfig):
    Path("case.toml").write_text(SMALL_CASE)

    @settings(max_examples=100 if pytestconfig.option.thorough else 15)
    @given(JUNK)
    def check(value):
        document = read_document(Path("case.toml"))
        table = document.sections
        for part in key[:-1]:
            table = table.setdefault(part, {})
        table[key[-1]] = value
        try:
            plan = make_plan(document)
        except lvfem.InputError as error:
            assert str(error).startswith("case.toml")
        else:
            # What is accepted is a case that could run, and its advice has no overflow in it.
            assert 0 < plan.schedule.times[-1] < np.inf
            assert plan.method.step is None or 0 < plan.method.step < np.inf
            for species in plan.community:
                start = species.initial(plan.summary.samples, 0)
                assert np.all((start >= 0) & (start < np.inf))
            for warning in advise(plan):
                assert not re.search(r"\b(nan|inf)\b", str(warning)), warning

    check()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows(encoding):
    text = SMALL_CASE.replace("species.grey", 'species."écureuil"').replace(
        "grey =", '"écureuil" ='
    )
    plan = plan_of(content=text.replace("\n", "\r\n").encode(encoding))
    assert plan.files == plan_of(content=text.encode()).files
    assert bool(plan.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("a = “x”", "straight quotes"),
        ("a = 1 + x", "in quotes"),
        ("[species.red fox]", "in quotes"),
        ("[time]", "once"),
    ],
)
def test_syntax_errors_show_the_line(line, advice):
    found = refusal(content=(SMALL_CASE + line + "\n").encode())
    assert line in found
    assert advice in found


def test_set_takes_quoted_keys_toml_values_and_bare_words():
    text = SMALL_CASE.replace("species.grey", 'species."a.b=c"').replace("grey =", '"a.b=c" =')
    plan = plan_of(
        'species."a.b=c".growth=where(x==0, 1, 2)',
        "time.step=.05",
        "output.times=[0.2, 7]",
        content=text.encode(),
    )
    growth = plan.community[1].dynamics.growth
    assert list(growth(np.array([[0.0, 1], [0, 0]]), 0)) == [1, 2]
    assert plan.method.step == 0.05
    assert plan.schedule.times == (0, 0.2, 0.5, 1)
    assert plan.schedule.chosen == (0.2,)


def test_rounding_below_zero_is_not_a_negative_start():
    plan = plan_of("species.red.initial=sin(pi*x/8 + pi)^2 * cos(3*pi/2 * (y == 4))")
    assert plan.community[0].initial(plan.summary.samples, 0).min() == 0


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (["species.red.growth=15", "habitat.cells=[40,20]"], "unstable"),
        (["time.step=0.5", "species.red.growth=1.5"], "overshoot"),
        (["habitat.cells=[4,2]"], "cells wide"),
        (["habitat.cells=[160,80]", "species.red.initial=x<2"], "starts with a jump"),
        (["parameters.pressure=1", "species.red.competition.grey=0"], "has no effect"),
    ],
)
def test_advice(settings, warning):
    assert advise(plan_of()) == []
    (found,) = advise(plan_of(*settings))
    assert warning in found


@given(
    st.floats(0.1, 50),
    st.floats(0.05, 20),
    st.floats(0.05, 5),
    st.lists(st.floats(0, 60), max_size=4),
)
def test_steps_are_equal_never_too_long_and_land_on_output_times(end, every, step, times):
    schedule = read_schedule(schema.OutputSection(every=every, times=times), 0.0, end, Mistakes(""))
    assert (schedule.times[0], schedule.times[-1]) == (0, end)
    assert all(
        np.abs(np.array(schedule.chosen) - time).min() < 1e-9 for time in times if time <= end
    )
    steps = EqualSteps(step)
    for time, stop in itertools.pairwise(schedule.times):
        lengths = []
        gap = stop - time
        while time < stop:
            length, time = steps.next(time, stop)
            lengths.append(length)
        assert time == stop
        assert len(set(lengths)) == 1
        assert min(gap, step / 2) <= lengths[0] <= step * (1 + 1e-8)


def test_the_reference_names_every_key():
    reference = (ROOT / "docs/case-file.md").read_text()
    tables = [
        *schema.SECTIONS.values(),
        *schema.Section.__subclasses__(),
        *schema.FileSection.__subclasses__(),
    ]
    tables.remove(schema.CaseSection)
    assert [
        key for table in tables for key in table.model_fields if f"`{key}`" not in reference
    ] == []
