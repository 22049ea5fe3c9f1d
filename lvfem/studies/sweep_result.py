"""What a sweep hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class SweepRun:
    """One run of a sweep, as its row of sweep.csv has it. `lvfem.open(run.folder)` gives the rest.

    Attributes:
        values: The value of each varied key.
        labels: What the table and the sheet call those values.
        folder: The run's results folder.
        status: "finished" or "failed"; or in a sweep that was stopped, "interrupted" or "not run".
        reason: Why the run ended, or its error.
        time: How far it got, unless it failed.
        totals: By species, the final total of a finished run.
        died_out: By species, when it died out in a finished run, or None.
        warnings: The notes that a finished run gave.
        error: The largest of its estimated relative errors, or None without an estimate.
    """

    values: dict[str, Any]
    labels: dict[str, str]
    folder: Path
    status: Literal["finished", "failed", "interrupted", "not run"]
    reason: str | None = None
    time: float | None = None
    totals: dict[str, float] = field(default_factory=dict)
    died_out: dict[str, float | None] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    error: float | None = None

    @property
    def is_finished(self) -> bool:
        return self.status == "finished"

    @property
    def survivors(self) -> tuple[str, ...]:
        """The species that did not die out in a finished run."""
        return tuple(name for name, time in self.died_out.items() if time is None)


@dataclass(frozen=True)
class SweepResult:
    """The outcome of `lvfem.sweep`, which is the same on every rank.

    Attributes:
        runs: One for each combination of the values. The last key changes fastest.
        folder: The sweep's folder.
        table: The path of sweep.csv.
        sheet: The path of sweep.png, or None if it was not drawn.
    """

    runs: tuple[SweepRun, ...]
    folder: Path
    table: Path
    sheet: Path | None

    @property
    def failed(self) -> tuple[SweepRun, ...]:
        """The runs that did not finish."""
        return tuple(run for run in self.runs if not run.is_finished)

    def __repr__(self) -> str:
        return f"<SweepResult in {self.folder}: {len(self.runs)} runs, {len(self.failed)} failed>"
