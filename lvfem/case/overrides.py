"""--set and --unset."""

import copy
import re
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lvfem.case.document import Document
from lvfem.case.files.text import composed
from lvfem.case.mistakes import Key, Mistakes, dotted
from lvfem.errors import InputError, nearest, suggest

_PART = r""" "(?:[^"\\]|\\.)*" | '[^']*' | [^.="']+ """
_SETTING = re.compile(rf"\s*((?:{_PART})(?:\.(?:{_PART}))*)\s*(?:=(.*))?", re.VERBOSE | re.DOTALL)


def override(document: Document, settings: Sequence[str], removals: Sequence[str] = ()) -> Document:
    tables, added = copy.deepcopy(document.sections), []
    mistakes = Mistakes(document.source)
    for removal in removals:
        with mistakes.collecting():
            _unset(tables, removal)
    for setting in settings:
        with mistakes.collecting():
            added += _set(tables, setting)
    mistakes.raise_if_any()
    return replace(document, sections=tables, added=(*document.added, *added))


def _set(tables: dict[str, Any], setting: str) -> list[Key]:
    key, text = split_setting("--set", setting)
    if not text:
        raise InputError(f"--set {setting}: has no value. Write KEY=VALUE, as in time.end=100.")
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
            table[part] = _value(text)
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
    key = tuple(_value(part) if part.startswith(("'", '"')) else part for part in parts)
    return key, None if match[2] is None else match[2].strip()


def _value(text: str) -> Any:
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else text
    return value
