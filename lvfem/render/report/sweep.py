"""The page of a sweep, from its table and its sheet."""

import csv
from pathlib import Path

from lvfem.errors import InputError
from lvfem.render.report.page import embedded, write_page
from lvfem.store import files

_MOST_CELLS = 30_000
"""Of the table. A sweep with more shows its first runs."""
_MOST_NOTES = 50
_BYTES_OF_THE_SHEET = 3_000_000


def write_sweep_report(table: Path, sheet: Path) -> Path:
    with files.reading(table, InputError), table.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file)
        runs = list(reader)
        header = list(reader.fieldnames or ())
        keys = header[: header.index("status")]
    shown = runs[: _MOST_CELLS // len(header) + 1]
    grid: dict[tuple[str, ...], dict[str, dict[str, str]]] = {}
    for run in shown:
        grid.setdefault(tuple(run[key] for key in keys[:-1]), {})[run[keys[-1]]] = run
    notes = [
        (", ".join(f"{key} = {run[key]}" for key in keys), note)
        for run in runs
        if (note := run["reason"] if run["status"] == "failed" else run.get("warnings"))
    ]
    finished = [run for run in runs if run["status"] == "finished"]
    errors = [float(run["error"]) for run in finished if run.get("error")]
    return write_page(
        table.parent,
        "sweep.html",
        title=table.parent.absolute().name,
        count=len(runs),
        shown=len(shown),
        survivors=[run["survivors"] or "none" for run in finished],
        errors=errors,
        notes=notes[:_MOST_NOTES],
        note_count=len(notes),
        keys=keys,
        across=list(dict.fromkeys(run[keys[-1]] for run in shown)),
        grid=grid,
        totals=[name for name in header[len(keys) :] if name.endswith("_total")],
        sheet=embedded(sheet, _BYTES_OF_THE_SHEET),
    )
