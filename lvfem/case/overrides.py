"""Changing a case's keys, as --set and --unset do."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lvfem.case.document import Document
from lvfem.case.files.text import composed
from lvfem.case.mistakes import Key, Mistakes, dotted
from lvfem.errors import InputError, nearest, suggest

_PART = r""" "(?:[^"\\]|\\.)*" | '[^']*' | [^.="']+ """
"""A part of a dotted key: in double quotes, in single quotes, or bare."""
_SETTING = re.compile(
    rf"\s* (?P<key> (?:{_PART}) (?:\.(?:{_PART}))* ) \s* (?: = (?P<value>.*) )?",
    re.VERBOSE | re.DOTALL,
)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
"""Also those that TOML refuses, such as .5 and 1."""
_SURROGATE = re.compile("[\ud800-\udfff]")
"""What Python makes of the bytes of an argument that are not UTF-8."""
_LIKE_A_PARAMETER = 0.75
"""The likeness from which a key without a section is taken to mean a parameter."""


def override(document: Document, settings: Sequence[str], removals: Sequence[str] = ()) -> Document:
    """The document with each key of `removals` taken out, and then each KEY=VALUE set."""
    sections = _copy_of_tables(document.sections)
    added: list[Key] = []
    mistakes = Mistakes(document.source)
    for removal in removals:
        with mistakes.collecting():
            _unset(sections, removal)
    for setting in settings:
        with mistakes.collecting():
            added += _set(sections, setting)
    mistakes.raise_if_any()
    return replace(document, sections=sections, added=(*document.added, *added))


def with_values(document: Document, values: Mapping[Key, Any]) -> Document:
    """The document with some keys set, as by --set. Functions and meshes in it are not copied."""
    sections = _copy_of_tables(document.sections)
    added: list[Key] = []
    mistakes = Mistakes(document.source)
    for key, value in values.items():
        with mistakes.collecting():
            added += _put(sections, key, _copy_of_tables(value))
    mistakes.raise_if_any()
    return replace(document, sections=sections, added=(*document.added, *added))


def split_setting(flag: str, setting: str) -> tuple[Key, str | None]:
    """The key of KEY=VALUE, and the text of its value, which is None without an =."""
    match = _SETTING.fullmatch(composed(setting))
    if not match or _SURROGATE.search(setting):
        raise InputError(
            f"""{flag} {setting!r}: cannot be read. Write keys like species."red fox".growth."""
        )
    parts = [part.strip() for part in re.findall(_PART, match["key"], re.VERBOSE)]
    key = tuple(read_value(part) if part.startswith(("'", '"')) else part for part in parts)
    text = match["value"]
    return key, None if text is None else text.strip()


def read_value(text: str) -> Any:
    """A value as --set takes it: TOML, or else a number, or else the text itself."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return float(text) if _NUMBER.fullmatch(text) else text
    return value


def _copy_of_tables(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _copy_of_tables(item) for name, item in value.items()}
    return value


def _set(sections: dict[str, Any], setting: str) -> list[Key]:
    key, text = split_setting("--set", setting)
    if not text:
        raise InputError(f"--set {setting}: has no value. Write KEY=VALUE, as in time.end=100.")
    return _put(sections, key, read_value(text))


def _put(sections: dict[str, Any], key: Key, value: Any) -> list[Key]:
    """Sets a key, and gives the keys that this adds."""
    _refuse_bare_parameter(sections, key)
    table = sections
    added = []
    for depth, part in enumerate(key, start=1):
        if not isinstance(table, dict):
            raise InputError(
                f"--set {dotted(key)}: {dotted(key[: depth - 1])} is not a table. Set it whole."
            )
        if part not in table:
            added.append(key[:depth])
        if depth == len(key):
            table[part] = value
        else:
            table = table.setdefault(part, {})
    return added


def _refuse_bare_parameter(sections: dict[str, Any], key: Key) -> None:
    """Refuses --set a=1 where parameters.a is meant."""
    parameters = sections.get("parameters")
    if len(key) > 1 or key[0] in sections or not isinstance(parameters, dict):
        return
    match = nearest(key[0], parameters, cutoff=_LIKE_A_PARAMETER)
    if match:
        raise InputError(f'--set {key[0]}: unknown key. Did you mean "parameters.{match}"?')


def _unset(sections: dict[str, Any], removal: str) -> None:
    key, text = split_setting("--unset", removal)
    if text is not None:
        raise InputError(f"--unset {removal}: takes a key alone, as in --unset output.every.")
    value: Any = sections
    for depth, part in enumerate(key, start=1):
        table = value if isinstance(value, dict) else {}
        if part not in table:
            advice = suggest(part, table)
            raise InputError(f"--unset {removal}: the case has no {dotted(key[:depth])}. {advice}")
        value = table[part]
    del table[key[-1]]
