"""What a fit hands back or its folder holds, and several of them in one table."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from pydantic import Field

from lvfem.errors import InputError
from lvfem.store.fit_record import RECORD, FitRecord, read_fit_record
from lvfem.store.record import Status


class FitResult(FitRecord):
    """A fit's estimates, scores and warnings. Its attributes are the keys of fit.json.

    Example:
        found = lvfem.fit(case)
        print(found.parameters["D"].low, found.estimates, found.held_out.rivals)
    """

    folder: Path | None = Field(default=None, exclude=True)

    def _repr_html_(self) -> str:
        from lvfem.render.report.page import fill

        return fill("notebook.html", fit=self)


class Standing(NamedTuple):
    """One fit among several. A figure is None if its records are not those of the first fit."""

    name: str
    parameters: int
    log_likelihood: float
    aic: float
    aic_above_best: float | None
    held_out: float | None
    held_out_below_best: float | None


def open_fit(folder: str | os.PathLike[str]) -> FitResult:
    """The finished fit in a folder. `lvfem.open` gives the fitted case's results there.

    Example:
        print(lvfem.open_fit("results/wolves-fit").estimates)
    """
    path = Path(folder).expanduser()
    path = path.parent if path.name == RECORD else path
    record = read_fit_record(path)
    if record.status is not Status.FINISHED:
        raise InputError(f"the fit in {path} has not finished. Go on with it with --resume.")
    return FitResult(**dict(record), folder=path)


def compare(fits: Iterable[FitResult | str | os.PathLike[str]]) -> list[Standing]:
    """Several fits of the same records, the one with the lowest AIC first.

    Args:
        fits: Results, or their folders.

    Example:
        for row in lvfem.compare(["logistic", "allee"]):
            print(row.name, row.aic_above_best, row.held_out)
    """
    found = [fit if isinstance(fit, FitResult) else open_fit(fit) for fit in fits]
    if not found:
        raise InputError("there is no fit to compare. Give their folders.")
    aics = [fit.aic if fit.records_checksum == found[0].records_checksum else None for fit in found]
    scores = [
        fit.held_out.log_likelihood
        if fit.held_out and fit.held_out_checksum == found[0].held_out_checksum
        else None
        for fit in found
    ]
    best_aic = min(aic for aic in aics if aic is not None)
    best_score = max((score for score in scores if score is not None), default=0.0)
    rows = []
    for number, (fit, aic, score) in enumerate(zip(found, aics, scores, strict=True), start=1):
        assert fit.log_likelihood is not None and fit.aic is not None, "it has finished"
        rows.append(
            Standing(
                name=str(fit.folder or f"fit {number}"),
                parameters=len(fit.parameters) + len(fit.noise),
                log_likelihood=fit.log_likelihood,
                aic=fit.aic,
                aic_above_best=None if aic is None else aic - best_aic,
                held_out=fit.held_out.log_likelihood if fit.held_out else None,
                held_out_below_best=None if score is None else best_score - score,
            )
        )
    return sorted(rows, key=lambda row: (row.aic_above_best is None, row.aic))
