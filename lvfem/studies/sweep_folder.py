"""A sweep's folder: its record, its table, and a results folder for each run."""

import hashlib
import json
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lvfem.case.signature import Signature
from lvfem.errors import InputError
from lvfem.store import files
from lvfem.store.folder import Destination, remove_results
from lvfem.store.record import Status
from lvfem.store.run import SavedRun
from lvfem.studies.sweep_result import SweepRun
from lvfem.studies.values import Choice

FORMAT = 1
RECORD = "sweep.json"
TABLE = "sweep.csv"
SHEET = "sweep.png"
RUNS = "runs"
FAILURE = "failure.txt"
_CLAIMS = ".claims"
# A run's folder is its values, cut short, and a hash of them. Stored sweeps fix both lengths.
_READABLE_LETTERS = 80
_HASH_DIGITS = 8


@dataclass(frozen=True)
class SweepRecord:
    """The content of sweep.json: one run's settings and signature, for a resumed sweep to match."""

    settings: list[str]
    signature: Signature


@dataclass(frozen=True)
class SweepFolder:
    """The files of a sweep. No method is collective."""

    path: Path

    def record_to_resume(self, destination: Destination) -> SweepRecord | None:
        """The record of the sweep to go on with, if any. It refuses a folder that is taken."""
        path = self.path / RECORD
        if not path.exists():
            self._refuse_strangers()
            return None
        if destination.overwrite:
            return None
        if not destination.resume:
            raise InputError(
                f"{self.path} already holds a sweep. "
                "Give --resume or --overwrite, or another folder with --out."
            )
        with files.reading(path, InputError, "Start again with --overwrite."):
            stored = json.loads(path.read_bytes())
            files.check_format(path, stored["format"], FORMAT)
            return SweepRecord(list(stored["settings"]), dict(stored["signature"]))

    def start(self, record: SweepRecord, overwrite: bool) -> None:
        """Writes the record, and opens every run to claims."""
        if overwrite:
            self._remove_runs()
        self.remove_claims()
        content = {"format": FORMAT, "settings": record.settings, "signature": record.signature}
        files.replace_file(self.path / RECORD, json.dumps(content, indent=2).encode())
        with files.writing(self.path):
            (self.path / _CLAIMS).mkdir()

    def claim(self, number: int) -> bool:
        """Takes a run, unless another process has.

        Making a folder is atomic on every file system, so no rank has to deal out the runs.
        """
        with files.writing(self.path):
            try:
                (self.path / _CLAIMS / str(number)).mkdir()
            except FileExistsError:
                return False
        return True

    def remove_claims(self) -> None:
        shutil.rmtree(self.path / _CLAIMS, ignore_errors=True)

    def folder_of(self, choices: Sequence[Choice]) -> Path:
        """A run's folder. It depends on the values alone, so a sweep can be resumed with more."""
        settings = " ".join(sorted(map(str, choices)))
        readable = re.sub(r"[^A-Za-z0-9.+-]+", "_", settings.replace("parameters.", ""))
        digest = hashlib.sha256(settings.encode()).hexdigest()
        return self.path / RUNS / f"{readable[:_READABLE_LETTERS]}_{digest[:_HASH_DIGITS]}"

    def read_run(self, choices: Sequence[Choice]) -> SweepRun:
        """How a run stands."""
        folder = self.folder_of(choices)
        run = partial(
            SweepRun,
            values={choice.name: choice.value for choice in choices},
            labels={choice.name: choice.label for choice in choices},
            folder=folder,
        )
        if (folder / FAILURE).exists():
            return run(status="failed", reason=(folder / FAILURE).read_text(encoding="utf-8"))
        try:
            saved = SavedRun.open(folder)
            final_totals = saved.totals().totals[:, -1].tolist()
        except InputError:
            return run(status="not run")
        record = saved.record
        if record.status is not Status.FINISHED:
            return run(status="interrupted", time=record.time)
        return run(
            status="finished",
            reason=record.reason,
            time=record.time,
            totals=dict(zip(record.names, final_totals, strict=True)),
            died_out={name: record.died_out.get(name) for name in record.names},
            warnings=tuple(record.warnings),
            error=max(max(errors.values()) for errors in record.error.values())
            if record.error
            else None,
        )

    def write_table(self, runs: Sequence[SweepRun]) -> None:
        rows = [self._row(run) for run in runs]
        # The fullest rows set the order of the columns.
        fullest_first = sorted(rows, key=len, reverse=True)
        header = list(dict.fromkeys(heading for row in fullest_first for heading in row))
        lines = [[row.get(heading) for heading in header] for row in rows]
        files.replace_file(self.path / TABLE, files.csv_lines([header, *lines]))

    def write_report(self) -> Path:
        from lvfem.render.report.sweep import write_sweep_report

        return write_sweep_report(self.path / TABLE, self.path / SHEET)

    def _row(self, run: SweepRun) -> dict[str, Any]:
        row: dict[str, Any] = {**run.labels, "status": run.status}
        if run.time is not None:
            row["time"] = run.time
        if run.is_finished:
            row |= {f"{name}_total": total for name, total in run.totals.items()}
            row["survivors"] = " + ".join(run.survivors)
            row |= {f"{name}_died_out": time for name, time in run.died_out.items()}
            row["error"] = run.error
        if run.reason is not None:
            row["reason"] = run.reason
        if run.is_finished:
            row["warnings"] = " ".join(run.warnings)
        if run.status != "not run":
            row["folder"] = run.folder.relative_to(self.path).as_posix()
        return row

    def _refuse_strangers(self) -> None:
        for name in (TABLE, SHEET, RUNS, files.RECORD):
            if (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} is in the way, and is not a sweep's. "
                    "Choose another folder with --out."
                )

    def _remove_runs(self) -> None:
        """Removes only what lvfem wrote."""
        with files.writing(self.path):
            files.remove_report(self.path)
            for name in (TABLE, SHEET):
                (self.path / name).unlink(missing_ok=True)
            for folder in (self.path / RUNS).glob("*_" + "[0-9a-f]" * _HASH_DIGITS):
                remove_results(folder)
                for name in (FAILURE, files.LOCK):
                    (folder / name).unlink(missing_ok=True)
                for path in sorted([folder, *folder.rglob("*")], reverse=True):
                    with suppress(OSError):
                        path.rmdir()
