"""Calls in a child process: their answers, and what the parent hears of a death."""

import functools
import os
import signal

import pytest

from lvfem.runtime.child import ChildError, call_in_child, conversation

pytestmark = pytest.mark.slow


def test_printing_does_not_spoil_the_answer():
    assert call_in_child("os:write", 1, b"noise") == 5


def test_one_child_answers_a_whole_conversation(monkeypatch):
    monkeypatch.setenv("LVFEM_CHOSEN", "the user's")
    monkeypatch.setenv("PMI_RANK", "0")
    defaults = {"LVFEM_CHOSEN": "default", "LVFEM_UNSET": "default"}
    with conversation(functools.partial, os.getenv, environment=defaults) as getenv:
        assert getenv("LVFEM_CHOSEN") == "the user's"
        assert getenv("LVFEM_UNSET") == "default"
        assert getenv("PMI_RANK") is None


@pytest.mark.parametrize(
    ("function", "argument", "cause"),
    [
        ("math:sqrt", "four", "^TypeError: must be real"),
        ("signal:raise_signal", signal.SIGKILL, "^SIGKILL$"),
        ("os:_exit", 3, "^status 3$"),
        ("no_such_module:start", bytes(10**6), "^ModuleNotFoundError"),
    ],
    ids=["error", "signal", "exit", "import"],
)
def test_a_death_is_explained(function, argument, cause):
    with pytest.raises(ChildError, match=cause):
        call_in_child(function, argument)


def test_the_child_finds_this_lvfem_from_any_folder(monkeypatch, tmp_path):
    import lvfem

    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.chdir(tmp_path)
    assert call_in_child("pkgutil:resolve_name", "lvfem:__file__") == lvfem.__file__
