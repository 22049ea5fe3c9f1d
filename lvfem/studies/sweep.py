"""Running every combination of some values of a case, with the ranks sharing the runs."""

import hashlib
import itertools
import json
import math
import re
import shutil
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from lvfem.case.document import Document
from lvfem.case.overrides import override
from lvfem.case.signature import Signature, differences
from lvfem.errors import InputError, Interrupted, LvfemError, LvfemWarning
from lvfem.runner import simulate
from lvfem.runtime.parallel import Comm, on_root
from lvfem.runtime.signals import Signals
from lvfem.simulation import prepare
from lvfem.store import files
from lvfem.store.folder import Destination, remove_results
from lvfem.store.record import Status, read_record
from lvfem.store.run import SavedRun
from lvfem.studies.values import MOST_RUNS, Varied

FORMAT = 1
RECORD, TABLE, SHEET, RUNS = "sweep.json", "sweep.csv", "sweep.png", "runs"
_CLAIMS, _FAILURE = ".claims", "failure.txt"

type Values = tuple[str, ...]


@dataclass(frozen=True)
class Sweep:
    document: Document
    varied: Sequence[Varied]

    def __post_init__(self) -> None:
        keys = [one.key for one in self.varied]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"--vary {twice[0]} is given twice. Put all its values in one list.")
        if (count := math.prod(len(one.values) for one in self.varied)) > MOST_RUNS:
            raise InputError(f"--vary gives {count:,} runs. Keep to {MOST_RUNS:,}.")

    @cached_property
    def combinations(self) -> list[Values]:
        return list(itertools.product(*(one.values for one in self.varied)))

    def settings(self, values: Values) -> list[str]:
        return [f"{one.key}={value}" for one, value in zip(self.varied, values, strict=True)]

    def case(self, settings: Sequence[str]) -> Document:
        return override(self.document, [*settings, "output.pictures=false"])

    def folder_name(self, values: Values) -> str:
        """It depends on the values alone, so a sweep can be resumed with more of them."""
        settings = " ".join(sorted(self.settings(values)))
        readable = re.sub(r"[^A-Za-z0-9.+-]+", "_", settings.replace("parameters.", ""))[:80]
        return f"{RUNS}/{readable}_{hashlib.sha256(settings.encode()).hexdigest()[:8]}"


def first_sound(sweep: Sweep, comm: Comm) -> tuple[list[str], Signature]:
    """Collective. A mistake that is in every combination is bad input, and not a run that failed."""
    mistakes = []
    for values in sweep.combinations:
        try:
            return sweep.settings(values), prepare(sweep.case(sweep.settings(values)), comm)[
                0
            ].signature
        except InputError as error:
            mistakes.append(error)
    raise mistakes[0]


def open_folder(
    sweep: Sweep,
    folder: Path,
    destination: Destination,
    sample: tuple[list[str], Signature],
    alone: Comm,
) -> None:
    """On one rank, which holds the folder."""
    path = folder / RECORD
    if not path.exists() and (
        present := [name for name in (TABLE, SHEET, RUNS, files.RECORD) if (folder / name).exists()]
    ):
        raise InputError(
            f"{folder / present[0]} is in the way, and is not a sweep's. Choose another folder with --out."
        )
    if path.exists() and destination.resume:
        with files.reading(path, InputError, "Start again with --overwrite."):
            stored = json.loads(path.read_bytes())
            files.check_format(path, stored["format"], FORMAT)
            changes = differences(
                stored["signature"], prepare(sweep.case(stored["settings"]), alone)[0].signature
            )
        if changes:
            raise InputError(
                "\n  ".join(
                    [f"the case is not the one in {folder}, so it cannot be resumed:", *changes]
                )
            )
    elif path.exists() and not destination.overwrite:
        raise InputError(
            f"{folder} already holds a sweep. Give --resume or --overwrite, or another folder with --out."
        )
    elif path.exists():
        _remove_runs(folder)
    shutil.rmtree(folder / _CLAIMS, ignore_errors=True)
    files.replace_file(
        path,
        json.dumps(
            {"format": FORMAT, "settings": sample[0], "signature": sample[1]}, indent=2
        ).encode(),
    )
    with files.writing(folder):
        (folder / _CLAIMS).mkdir()


def run_share(
    sweep: Sweep,
    folder: Path,
    group: Comm,
    signals: Signals,
    report: Callable[[int, Values, str], None],
) -> int:
    """Collective on the group, which takes the next run whenever it is free. Gives the signal that stopped it, or 0."""
    numbers = iter(range(len(sweep.combinations)))
    while (
        number := on_root(group, lambda: next((k for k in numbers if _claim(folder, k)), None))
    ) is not None:
        if stop := max(group.allgather(signals.take()[0])):
            return stop
        values = sweep.combinations[number]
        try:
            outcome = _run_one(
                sweep.case(sweep.settings(values)), folder / sweep.folder_name(values), group
            )
        except Interrupted as interruption:
            return int(interruption.args[0])
        if group.rank == 0:
            report(number, values, outcome)
    return 0


def write_table(sweep: Sweep, folder: Path) -> list[dict[str, Any]]:
    rows = [
        dict(zip((one.key for one in sweep.varied), values, strict=True))
        | _outcome(folder, sweep.folder_name(values))
        for values in sweep.combinations
    ]
    header = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    files.replace_file(
        folder / TABLE,
        files.csv_lines([header, *([row.get(key) for key in header] for row in rows)]),
    )
    return rows


def close_folder(folder: Path) -> None:
    shutil.rmtree(folder / _CLAIMS, ignore_errors=True)


def _claim(folder: Path, number: int) -> bool:
    """Making a folder is atomic on every file system, and needs no rank to stand by and deal out the runs."""
    with files.writing(folder):
        try:
            (folder / _CLAIMS / str(number)).mkdir()
        except FileExistsError:
            return False
    return True


def _run_one(document: Document, out: Path, group: Comm) -> str:
    def is_done(signature: Signature) -> bool:
        (out / _FAILURE).unlink(missing_ok=True)
        if not (out / files.RECORD).exists():
            return False
        record = read_record(out)
        return record.status is Status.FINISHED and record.signature == signature

    try:
        with warnings.catch_warnings(action="ignore", category=LvfemWarning):
            plan = prepare(document, group)[0]
            if on_root(group, lambda: is_done(plan.signature)):
                return "done already"
            return simulate(replace(plan, name=out.name), out, resume=True, comm=group).reason
    except Interrupted:
        raise
    except LvfemError as error:
        message = " ".join(str(error).split())
        on_root(group, lambda: files.replace_file(out / _FAILURE, message.encode()))
        return f"failed: {message}"


def _outcome(folder: Path, name: str) -> dict[str, Any]:
    out = folder / name
    if (out / _FAILURE).exists():
        return {
            "status": "failed",
            "reason": (out / _FAILURE).read_text(encoding="utf-8"),
            "folder": name,
        }
    try:
        run = SavedRun.open(out)
        final = run.totals().totals[:, -1]
    except InputError:
        return {"status": "not run"}
    record, died_out = run.record, run.record.died_out
    if record.status is not Status.FINISHED:
        return {"status": "interrupted", "time": record.time, "folder": name}
    return {
        "status": "finished",
        "time": record.time,
        **{
            f"{species}_total": total
            for species, total in zip(run.names, final.tolist(), strict=True)
        },
        "survivors": " + ".join(species for species in run.names if died_out.get(species) is None),
        **{f"{species}_died_out": died_out.get(species) for species in run.names},
        "reason": record.reason,
        "warnings": " ".join(record.warnings),
        "folder": name,
    }


def _remove_runs(folder: Path) -> None:
    with files.writing(folder):
        for name in (TABLE, SHEET):
            (folder / name).unlink(missing_ok=True)
        for out in (folder / RUNS).glob("*_" + "[0-9a-f]" * 8):
            remove_results(out)
            for name in (_FAILURE, ".lock"):
                (out / name).unlink(missing_ok=True)
            for path in sorted([out, *out.rglob("*")], reverse=True):
                with suppress(OSError):
                    path.rmdir()
