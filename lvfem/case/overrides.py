"""--set and --unset."""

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
_SETTING = re.compile(rf"\s*((?:{_PART})(?:\.(?:{_PART}))*)\s*(?:=(.*))?", re.VERBOSE | re.DOTALL)


def override(document: Document, settings: Sequence[str], removals: Sequence[str] = ()) -> Document:
    tables, added = _copy_of_tables(document.sections), []
    mistakes = Mistakes(document.source)
    for removal in removals:
        with mistakes.collecting():
            _unset(tables, removal)
    for setting in settings:
        with mistakes.collecting():
            added += _set(tables, setting)
    mistakes.raise_if_any()
    return replace(document, sections=tables, added=(*document.added, *added))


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


def _copy_of_tables(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _copy_of_tables(item) for name, item in value.items()}
    return value


def _set(tables: dict[str, Any], setting: str) -> list[Key]:
    key, text = split_setting("--set", setting)
    if not text:
        raise InputError(f"--set {setting}: has no value. Write KEY=VALUE, as in time.end=100.")
    return _put(tables, key, read_value(text))


def _put(tables: dict[str, Any], key: Key, value: Any) -> list[Key]:
    """Sets a key, and gives the keys that this adds."""
    is_stray = len(key) == 1 and key[0] not in tables and isinstance(tables.get("parameters"), dict)
    if is_stray and (match := nearest(key[0], tables["parameters"], cutoff=0.75)):
        raise InputError(f'--set {key[0]}: unknown key. Did you mean "parameters.{match}"?')
    table, added = tables, []
    for depth, part in enumerate(key, start=1):
        if not isinstance(table, dict):
            raise InputError(
                f"--set {dotted(key)}: {dotted(key[: depth - 1])} is not a table. Set it whole."
            )
        if part not in table:
            added.append(key[:depth])
        if depth == len(key):
            table[part] = value
        table = table.setdefault(part, {})
    return added


def _unset(tables: dict[str, Any], removal: str) -> None:
    key, text = split_setting("--unset", removal)
    if text is not None:
        raise InputError(f"--unset {removal}: takes a key alone, as in --unset output.every.")
    table: Any = tables
    for depth, part in enumerate(key, start=1):
        present = table if isinstance(table, dict) else {}
        if part not in present:
            raise InputError(
                f"--unset {removal}: the case has no {dotted(key[:depth])}. {suggest(part, present)}"
            )
        table = present.pop(part) if depth == len(key) else present[part]


def split_setting(flag: str, setting: str) -> tuple[Key, str | None]:
    match = _SETTING.fullmatch(composed(setting))
    if not match or re.search("[\ud800-\udfff]", setting):
        raise InputError(
            f"""{flag} {setting!r}: cannot be read. Write keys like species."red fox".growth."""
        )
    parts = [part.strip() for part in re.findall(_PART, match[1], re.VERBOSE)]
    key = tuple(read_value(part) if part.startswith(("'", '"')) else part for part in parts)
    return key, None if match[2] is None else match[2].strip()


def read_value(text: str) -> Any:
    """A value as --set takes it: TOML, or else a number, or else the text itself."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else text
    return value
