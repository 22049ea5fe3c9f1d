"""A fit's folder. It is the fitted case's results folder, with fit.json, fit/ and forecast/."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lvfem.case.plan import Plan
from lvfem.case.signature import differences, is_same_case
from lvfem.errors import InputError
from lvfem.render.figures import as_png
from lvfem.render.fits.fit_pictures import Scatter, draw_observed, draw_profiles, draw_residuals
from lvfem.store import files
from lvfem.store.fit_record import DETAILS, FORECAST, RECORD, FitRecord, read_fit_record
from lvfem.store.folder import Destination, NewRun
from lvfem.store.record import holds_a_run, read_record
from lvfem.studies.forecasting.outputs import remove_forecast
from lvfem.studies.scoring.predictions import Predicted

JOURNAL = "journal.jsonl"
PREDICTIONS = "predictions.csv"
_PICTURES = ("observed.png", "residuals.png", "profiles.png")
_HEADER = ("set", "line", "time", "held_out", "observed", "predicted", "residual", "log_likelihood")
_UNITS = {"lognormal": "logarithm", "arrival": "time of arrival"}

type Pairs = Sequence[tuple[Predicted, Predicted]]
"""For each set, its fitted records and its later ones."""


@dataclass(frozen=True)
class FitFolder:
    """The files of a fit. No method is collective."""

    path: Path

    @property
    def journal(self) -> Path:
        return self.path / DETAILS / JOURNAL

    def destination_of(self, fitted: Plan, may_resume: bool) -> Destination:
        """Where the fitted case runs, which goes on from a checkpoint if that is its own."""
        is_own = holds_a_run(self.path) and is_same_case(
            read_record(self.path).signature, fitted.signature
        )
        resumes = may_resume and is_own
        return Destination(self.path, overwrite=not resumes, resume=resumes)

    def write_details(self, pairs: Pairs, record: FitRecord, plan: Plan) -> None:
        """Writes the table of predictions, and the pictures if they are wanted."""
        rows = (row for pair in pairs for part in (0, 1) for row in _rows(pair[part], part))
        files.replace_file(self.path / DETAILS / PREDICTIONS, files.csv_lines([_HEADER, *rows]))
        if not plan.schedule.pictures:
            return
        sets = [scatter for scatter in map(_scatter, pairs) if len(scatter.times)]
        figures = {"profiles.png": draw_profiles(record.parameters | record.noise)}
        if sets:
            figures["observed.png"] = draw_observed(sets)
            figures["residuals.png"] = draw_residuals(sets, plan.summary)
        for name, figure in figures.items():
            files.replace_file(self.path / DETAILS / name, as_png(figure))


@contextmanager
def claim_folder(destination: Destination, plan: Plan) -> Iterator[FitFolder]:
    """A folder that no other fit can hold. A run's results in it stay until they are replaced."""
    with destination.held() as path:
        is_fit = (path / RECORD).exists()
        if is_fit and destination.resume:
            _refuse_another_case(path, read_fit_record(path).signature, plan)
        elif is_fit and not destination.overwrite:
            raise InputError(
                f"{path} already holds a fit. Give --resume or --overwrite, or another folder "
                "with --out (in Python, resume=True or overwrite=True)."
            )
        elif holds_a_run(path) and not destination.overwrite:
            raise InputError(
                f"{path} holds a run, and no fit. Choose another folder with --out, or replace it "
                "with --overwrite."
            )
    Destination(path, overwrite=True).check(NewRun(plan.tables, lambda _: []))
    with Destination(path / DETAILS).held():
        with files.writing(path):
            is_resumed = is_fit and destination.resume
            for name in (PREDICTIONS, *_PICTURES, *([] if is_resumed else [JOURNAL])):
                (path / DETAILS / name).unlink(missing_ok=True)
            files.remove_report(path)
        remove_forecast(path / FORECAST)
        yield FitFolder(path)


def _refuse_another_case(path: Path, stored: dict[str, Any], plan: Plan) -> None:
    if not is_same_case(stored, plan.signature):
        changes = differences(stored, plan.signature) or ["time.end is later"]
        fault = f"the case is not the one in {path}, so its fit cannot be resumed:"
        raise InputError("\n  ".join([fault, *changes, "Undo that, or give --overwrite."]))


def _rows(predicted: Predicted, is_held_out: int) -> Iterator[tuple[Any, ...]]:
    if not len(predicted):
        return iter(())
    records = predicted.records.records
    expected = predicted.moments[0]
    columns = (
        np.full(len(records), predicted.records.name, dtype=object),
        records.lines,
        records.times,
        np.full(len(records), is_held_out),
        np.where(predicted.has_residual, records.values.astype(object), ""),
        np.exp(expected) if predicted.records.kind_name == "lognormal" else expected,
        predicted.residuals.round(4),
        predicted.log_likelihoods().round(6),
    )
    return zip(*(column.tolist() for column in columns), strict=True)


def _scatter(pair: tuple[Predicted, Predicted]) -> Scatter:
    parts = [(part, flag) for part, flag in zip(pair, (False, True), strict=True) if len(part)]
    first = parts[0][0]

    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        kept = [
            array[..., part.has_residual] for array, (part, _) in zip(arrays, parts, strict=True)
        ]
        return np.concatenate(kept, axis=-1)

    is_of_arrivals = first.records.is_of_arrivals
    return Scatter(
        name=first.records.name,
        unit=_UNITS.get(first.records.kind_name, "count" if first.kind.is_count else "value"),
        is_count=first.kind.is_count,
        points=joined([part.records.records.points for part, _ in parts]),
        times=joined(
            [part.seen if is_of_arrivals else part.records.records.times for part, _ in parts]
        ),
        observed=joined([part.kind.observed for part, _ in parts]),
        expected=joined([part.moments[0] for part, _ in parts]),
        residuals=joined([part.residuals for part, _ in parts]),
        is_held_out=joined([np.full(len(part), flag) for part, flag in parts]),
    )
