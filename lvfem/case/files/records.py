"""The records of one table of [observations], from its spreadsheet."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.case.files.table import Table
from lvfem.case.mistakes import shown
from lvfem.case.sections.schema import ObservationsSection
from lvfem.errors import InputError
from lvfem.geo.projection import LON_LAT
from lvfem.habitat.base import HabitatSummary
from lvfem.model.formulas.parser import NAME, parse_formula
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.vocabulary import CONSTANTS
from lvfem.model.observations.faults import sound_records
from lvfem.model.observations.kinds import KINDS
from lvfem.model.observations.records import Records
from lvfem.model.timing.schedule import time_slack


def open_table(path: Path, section: ObservationsSection, dimension: int, notes: list[str]) -> Table:
    if section.polygon:
        known = [name for name in (section.value, section.time) if isinstance(name, str)]
        return Table(path, 0, [*known, section.polygon], section.date_format, notes)
    return Table(path, dimension, [], section.date_format, notes)


def read_records(
    table: Table,
    section: ObservationsSection,
    wanted: Collection[str],
    span: tuple[float, float],
    summary: HabitatSummary,
    shapes_file: Path | None,
    notes: list[str],
) -> Records:
    """`wanted` are the columns that formulas read. `span` is that of the run."""
    size = len(table.lines)
    polygons = np.full(size, -1)
    shapes: list[Any] = []
    if section.polygon:
        polygons, shapes = _polygons(table, section, summary, shapes_file, notes)
        centres = [shape.representative_point().coords[0] for shape in shapes]
        points = np.array([*centres, (np.nan, np.nan)])[polygons].T
    else:
        points, _ = table.places(summary, notes)
    times, values, trials, looks = _what_was_seen(table, section, notes)
    radii = _column(table, section.radius, 0.0)
    columns = {name: table.numbers(name) for name in wanted}

    first, last = span
    slack = time_slack(last if np.isinf(first) else first, last)
    kind = KINDS[section.kind]
    is_arrival = section.kind == "arrival"
    if is_arrival:
        # Its date has an error of its own, which may take it outside.
        slack = last - (np.nanmin(times, initial=last) if np.isinf(first) else first)
    faults = {
        f"the {'polygon is not known' if section.polygon else 'place is missing'}.": np.isnan(
            points
        ).any(axis=0),
        "the place is not on the map.": np.isinf(points).any(axis=0),
        "the time is missing.": ~np.isfinite(times),
        "the value is missing.": ~np.isfinite(values + trials),
        f"the time is outside the run, which lasts from {first:g} to {last:g}.": (
            (times < first - slack) | (times > last + slack)
        ),
        f"a {section.kind} record must be {kind.expects}.": ~kind(values, trials).is_possible,
        "the radius is missing or negative.": ~(radii >= 0),
        **{f"{name} is missing.": np.isnan(column) for name, column in columns.items()},
    }
    is_sound = sound_records(faults, str(table.path), table.lines, section.skip, notes)
    points = summary.with_regions(np.where(is_sound, points, 0.0))
    if not is_arrival:
        times = times.clip(first, last)
    records = Records(
        str(table.path),
        table.lines,
        points,
        times,
        values,
        trials,
        looks,
        radii,
        polygons,
        columns,
        tuple(shapes),
    )
    return records.some(is_sound)


class _Seen(NamedTuple):
    """The columns as the kind takes them."""

    times: Floats
    values: Floats
    trials: Floats
    looks: Floats


def _what_was_seen(table: Table, section: ObservationsSection, notes: list[str]) -> _Seen:
    times = _column(table, section.time, np.nan)
    values = times if section.value is None else _column(table, section.value, np.nan)
    unknown = np.full(len(times), np.inf)
    if section.kind != "arrival":
        return _Seen(times, values, _column(table, section.trials, 1.0), unknown)
    has_both = section.time is not None and section.value is not None
    if has_both and np.isin(values, (0, 1)).all():
        return _Seen(times, times, values, unknown)
    is_reached = ~np.isnan(values)
    looks = times if has_both else unknown
    if not has_both and is_reached.any() and not is_reached.all():
        looks = np.full(len(times), values[is_reached].max())
        notes.append(
            f"{table.path}: a place with no date counts as not reached by {looks[0]:g}, the latest "
            "date there. To say otherwise, give the dates as value, and the last looks as time."
        )
    dates = np.where(is_reached, values, looks)
    return _Seen(
        dates, dates, is_reached.astype(np.float64), np.nan_to_num(looks, nan=np.inf, posinf=np.inf)
    )


def _column(table: Table, given: str | float | None, default: float) -> Floats:
    """A column by its name, a formula of columns, or one number for all the records."""
    if not isinstance(given, str):
        return np.full(len(table.lines), default if given is None else float(given))
    if table.has(given) or NAME.fullmatch(given):
        return table.numbers(given)
    try:
        formula = parse_formula(given)
    except InputError:
        return table.numbers(given)
    known = {name: table.numbers(name) for name in formula.names if name not in CONSTANTS}
    with np.errstate(all="ignore"):
        values = formula.evaluate(Scope(np.zeros((1, 1)), 1.0, {**CONSTANTS, **known}))
    return values + np.zeros(len(table.lines))


def _polygons(
    table: Table,
    section: ObservationsSection,
    summary: HabitatSummary,
    shapes_file: Path | None,
    notes: list[str],
) -> tuple[Indices, list[Any]]:
    """Each record's index among some shapes, which is −1 if it has none; and those shapes."""
    from lvfem.habitat.zones import read_named_areas

    assert section.polygon
    cells = table.cells(section.polygon)
    if shapes_file:
        attribute = section.polygon_key or section.polygon
        by_name = read_named_areas(shapes_file, attribute, summary, notes)
    else:
        by_name = {cell: _written_out(cell, summary) for cell in set(cells)}
        if not any(by_name.values()):
            raise InputError(
                f"{table.path}: the column {shown(section.polygon)} holds no WKT polygons. "
                "If it holds their names, give their file as polygons."
            )
    used = {name: by_name[name] for name in dict.fromkeys(cells) if by_name.get(name)}
    numbers = {name: number for number, name in enumerate(used)}
    return np.array([numbers.get(cell, -1) for cell in cells]), list(used.values())


def _written_out(text: str, summary: HabitatSummary) -> Any:
    """A polygon in WKT, which on a map is in degrees; or None."""
    import shapely

    shape = shapely.from_wkt(text, on_invalid="ignore")
    projection = summary.projection
    if shape is not None and projection:
        shape = shapely.transform(shape, lambda points: projection.from_crs(LON_LAT, *points.T).T)
    if shape is None or not np.isfinite(shapely.get_coordinates(shape)).all():
        return None
    shape = shapely.make_valid(shape)
    return shape if shape.area > 0 else None
