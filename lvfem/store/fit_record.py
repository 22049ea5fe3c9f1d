"""fit.json: what a fit found."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from lvfem.errors import InputError
from lvfem.model.grid import ChosenGrid
from lvfem.store import files
from lvfem.store.record import Status

FORMAT = 1
RECORD = "fit.json"
DETAILS = "fit"
FORECAST = "forecast"


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Estimate(_Entry):
    """A parameter's best value, and its 95% interval, which is None on a side that is open."""

    estimate: float
    low: float | None
    high: float | None
    method: str
    """It is "quadratic", or "profile" if either side is from the profile likelihood."""
    is_on_bound: bool
    on_finer_grid: float | None
    profile: list[tuple[float, float]]
    """Values that were tried, each with the log-likelihood there less the best."""

    @property
    def digits(self) -> int:
        """How many it takes to tell the estimate from the ends of its interval."""
        ends = [end for end in (self.low, self.high) if end is not None]
        reach = min((abs(end - self.estimate) for end in ends), default=0.0)
        digits = 4
        while digits < 10 and 0 < reach < abs(self.estimate) * 10 ** (2 - digits):
            digits += 1
        return digits


class Residuals(_Entry):
    """How one set's fitted records scatter. Each factor is about 1 if the model is right."""

    kind: str
    records: int
    log_likelihood: float
    dispersion: float | None
    clustering_in_space: float | None
    clustering_in_time: float | None


class Score(_Entry):
    """How well records were foretold that the fit never saw."""

    records: int
    log_likelihood: float
    rivals: dict[str, float]
    """The log-likelihood of each simple rival."""


class SetScore(Score):
    """The same for one set, with its calibration and discrimination where those apply."""

    rival_errors: dict[str, float]
    """The standard error of each rival's difference from the model."""
    observed_over_expected: float | None = None
    within_95: float | None = None
    auc: float | None = None
    correlation: float | None = None


class HeldOut(Score):
    """The score of all the sets together, and of each."""

    sets: dict[str, SetScore]


class FitRecord(_Entry):
    """The content of fit.json. The fields are its keys, which docs/fitting.md describes."""

    format: int = FORMAT
    status: Status
    reason: str | None = None
    converged: bool | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    parameters: dict[str, Estimate] = {}
    noise: dict[str, Estimate] = {}
    correlations: dict[str, dict[str, float]] = {}
    held_out: HeldOut | None = None
    residuals: dict[str, Residuals] = {}
    warnings: list[str] = []
    until: float | None = None
    starts: list[float] = []
    grid: ChosenGrid | None = None
    ensemble: list[dict[str, float]] = []
    records_checksum: str = ""
    held_out_checksum: str = ""
    runs: int = 0
    failed_runs: int = 0
    seconds: dict[str, float] = {}
    versions: dict[str, str] = {}
    signature: dict[str, Any] = {}

    @property
    def estimates(self) -> dict[str, float]:
        """The best value of each parameter."""
        return {name: found.estimate for name, found in self.parameters.items()}

    def is_fitted_case(self, signature: dict[str, Any]) -> bool:
        """Whether the run with this signature had these estimates."""
        estimates = self.estimates.items()
        return all(signature.get(f"parameters.{name}") == value for name, value in estimates)

    def write(self, folder: Path) -> None:
        files.replace_file(folder / RECORD, self.model_dump_json(indent=2).encode() + b"\n")


def read_fit_record(folder: Path) -> FitRecord:
    path = folder / RECORD
    if not path.is_file():
        raise InputError(
            f"{folder} holds no fit: there is no {RECORD} in it. Give one that lvfem fit wrote."
        )
    with files.reading(path, InputError, "Fit again, with --overwrite."):
        content = json.loads(path.read_bytes())
        files.check_format(path, content["format"], FORMAT)
        return FitRecord.model_validate(content)
