"""What counts as the same case when a run is resumed."""

import json

import pytest
from pydantic import create_model
from support import SMALL_CASE, cli, record

from lvfem.case.sections import schema
from lvfem.case.signature import differences, is_same_case

STORED = {"time.end": 1.0, "species.red.growth": 1, "the order of the species": ["red"]}


@pytest.mark.parametrize("section", ["time", "method", "species.NAME"])
def test_a_new_key_changes_nothing_until_it_leaves_its_default(section, monkeypatch):
    later = create_model("Later", __base__=schema.SECTIONS[section], novelty=(float, 0.5))
    monkeypatch.setitem(schema.SECTIONS, section, later)
    key = f"{section.replace('NAME', 'red')}.novelty"
    assert is_same_case(STORED, STORED | {key: 0.5})
    assert is_same_case(STORED | {key: 0.5}, STORED)
    assert differences(STORED, STORED | {key: 0.7}) == [f"{key} was not given, and is now 0.7"]


def test_a_case_may_end_later_but_not_sooner():
    later = STORED | {"time.end": 2.0}
    assert differences(STORED, later) == []
    assert not is_same_case(STORED, later)
    assert differences(later, STORED) == ["time.end was 2.0, and is now 1.0"]


def test_a_run_from_before_a_key_existed_resumes_with_its_default_only(here):
    (here / "case.toml").write_text(SMALL_CASE)
    run = ["run", "case.toml", "--out", "out"]
    assert cli(*run, "--set", "time.end=0.5").returncode == 0
    older = record("out")
    del older["signature"]["method.assembly"]
    (here / "out/run.json").write_text(json.dumps(older))

    refused = cli(*run, "--resume", "--set", "method.assembly=plain")
    assert refused.returncode == 2
    assert 'method.assembly was not given, and is now "plain"' in refused.stderr
    resumed = cli(*run, "--resume")
    assert resumed.returncode == 0, resumed.stderr
    assert record("out")["time"] == 1
