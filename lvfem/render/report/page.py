"""Filling the templates, in which all that comes from a user is escaped."""

import base64
import io
import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from lvfem import __version__
from lvfem.errors import RunError, percent
from lvfem.store import files

MOST_BYTES = 10_000_000
_LONGEST_TEXT = 1000
_WIDEST_PICTURE = 2400


def fill(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def write_page(folder: Path, template: str, **values: Any) -> Path:
    """Writes the folder's report, unless a file of the user's has that name."""
    path = folder / files.REPORT
    if path.exists() and not files.is_report(path):
        raise RunError(f"{path} is not lvfem's, so it was left as it is. Move it away.")
    content = fill(template, **values).encode(errors="replace")
    if len(content) > MOST_BYTES:
        raise RunError(f"{path} would be over {MOST_BYTES // 10**6} MB. Use the tables instead.")
    files.replace_file(path, content)
    return path


def embedded(picture: Path, most_bytes: int = 400_000) -> str | None:
    """A picture as a data URL, made smaller if need be; or None if there is none."""
    if not picture.is_file():
        return None
    content = picture.read_bytes()
    kind = "png"
    side = _WIDEST_PICTURE
    while len(content) > most_bytes:
        with files.reading(picture), Image.open(picture) as image:
            smaller = image.convert("RGB")
        smaller.thumbnail((side, side))
        room = io.BytesIO()
        smaller.save(room, "JPEG", quality=85)
        content = room.getvalue()
        kind = "jpeg"
        side = side * 3 // 4
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": percent, "brief": _brief}
    environment.globals |= {"version": __version__, "mark": files.REPORT_MARK}
    return environment


def _number(value: float | None, digits: int = 6, missing: str = "–") -> str:
    if value is None or math.isnan(value):
        return missing
    return f"{float(f'{value:.{digits}g}'):.10g}"


def _brief(text: object, longest: int = _LONGEST_TEXT) -> str:
    whole = str(text)
    return whole if len(whole) <= longest else f"{whole[:longest]}…"
