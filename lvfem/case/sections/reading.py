"""Reading one table against the schema, keeping what is right so that later checks can go on."""

from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from lvfem.case.mistakes import Key, Mistakes, shown
from lvfem.case.sections.schema import SECTIONS, Table
from lvfem.errors import nearest, suggest


def read_table[T: Table](schema: type[T], given: Any, key: Key, mistakes: Mistakes) -> T:
    """A key that is wrong or missing is reported, and comes back as its default or None."""
    fields = schema.model_fields
    absent: dict[str, Any] = {name: None for name, field in fields.items() if field.is_required()}
    if not isinstance(given, dict):
        if given is not None:
            mistakes.add(key, f"expected a table of {', '.join(fields)}, not {shown(given)}.")
        return schema.model_construct(**absent)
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
    return schema.model_construct(
        **absent | {name: given[name] for name in given if name not in wrong}
    )


def read_choice(value: str, choices: Iterable[str], key: Key, mistakes: Mistakes) -> str | None:
    if value in choices:
        return value
    mistakes.add(key, f"there is no {shown(value)}. {suggest(value, choices)}")
    return None


def _advise_on_key(name: str, valid: Iterable[str]) -> str:
    for section, schema in SECTIONS.items():
        if name in schema.model_fields and not nearest(name, valid, cutoff=0.85):
            return f'Did you mean "{section}.{name}"? It belongs under [{section}].'
    return suggest(name, valid)


def _advise_on_value(value: Any) -> str:
    if not isinstance(value, str):
        return ""
    if word := nearest(value, ("true", "false")):
        return f" Did you mean {word}?"
    return (
        " Write a number without quotes, with a point for decimals." if value[:1].isdigit() else ""
    )
