"""Reading one section against the schema, keeping what is right so that later checks can go on."""

from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from lvfem.case.mistakes import Key, Mistakes, shown
from lvfem.case.sections.schema import SECTIONS, Section
from lvfem.errors import nearest, suggest

_NEARLY_THE_SAME = 0.85
"""The likeness from which a key is taken for a slip, even though another section has such a key."""


def read_section[S: Section](schema: type[S], given: Any, key: Key, mistakes: Mistakes) -> S:
    """The checked section. A wrong or missing key is reported, and gets its default or None."""
    fields = schema.model_fields
    kept: dict[str, Any] = {name: None for name, field in fields.items() if field.is_required()}
    if not isinstance(given, dict):
        if given is not None:
            mistakes.add(key, f"expected a table of {', '.join(fields)}, not {shown(given)}.")
        return schema.model_construct(**kept)
    try:
        return schema.model_validate(given)
    except ValidationError as error:
        wrong = list(dict.fromkeys(str(fault["loc"][0]) for fault in error.errors()))

    misspelt = {nearest(name, fields) for name in wrong if name not in fields}
    for name in wrong:
        if name not in fields:
            mistakes.add((*key, name), f"unknown key. {_advise_on_key(name, fields)}")
        elif name in given:
            expected = f"expected {fields[name].description}, not {shown(given[name])}."
            mistakes.add((*key, name), expected + _advise_on_value(given[name]))
        elif name not in misspelt:
            mistakes.add((*key, name), f"is missing. Give {fields[name].description}.")
    kept |= {name: value for name, value in given.items() if name not in wrong}
    return schema.model_construct(**kept)


def read_choice(value: str, choices: Iterable[str], key: Key, mistakes: Mistakes) -> str | None:
    """The value if it is among the choices. Otherwise it is reported, and the result is None."""
    if value in choices:
        return value
    mistakes.add(key, f"there is no {shown(value)}. {suggest(value, choices)}")
    return None


def _advise_on_key(name: str, valid: Iterable[str]) -> str:
    if not nearest(name, valid, cutoff=_NEARLY_THE_SAME):
        for heading, schema in SECTIONS.items():
            if name in schema.model_fields:
                return f'Did you mean "{heading}.{name}"? It belongs under [{heading}].'
    return suggest(name, valid)


def _advise_on_value(value: Any) -> str:
    if not isinstance(value, str):
        return ""
    word = nearest(value, ("true", "false"))
    if word:
        return f" Did you mean {word}?"
    if value[:1].isdigit():
        return " Write a number without quotes, with a point for decimals."
    return ""
