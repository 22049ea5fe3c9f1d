"""Running an ensemble on all the ranks, and summing it up as bands and maps."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import batched
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.plan import Plan
from lvfem.errors import RunError
from lvfem.render.fits.forecast_pictures import Band, Layer
from lvfem.runtime.parallel import Comm, raising_on_all_ranks
from lvfem.store import files
from lvfem.studies.forecasting.canvas import Canvas
from lvfem.studies.forecasting.projector import Column, Member, Projector, mapped_times
from lvfem.studies.trials.crew import Crew
from lvfem.studies.trials.progress import Stages

_HEADER = ("table", "column", "time", "low", "median", "high")


@dataclass(frozen=True)
class Ensemble:
    """The members of one plan that ran to the end."""

    plan: Plan
    members: Sequence[Member]

    @property
    def columns(self) -> dict[Column, Floats]:
        """Each has a row for each member."""
        return {
            column: np.array([member.columns[column] for member in self.members])
            for column in self.members[0].columns
        }

    def densities(self, time: float) -> Floats:
        return np.array([member.densities[time] for member in self.members])

    def bands(self) -> dict[Column, Band]:
        times = np.array(self.plan.schedule.times)
        return {column: band_of(times, rows) for column, rows in self.columns.items()}

    def layers_at(self, time: float) -> list[Layer]:
        densities = self.densities(time)
        is_present = densities >= self.plan.measures.thresholds[:, None]
        chance = np.where(np.isnan(densities[0]), np.nan, is_present.mean(axis=0))
        when = f"{time:.10g}"
        return [
            Layer(f"median_t{when}", f"median density at t = {when}", np.median(densities, axis=0)),
            Layer(f"presence_t{when}", f"chance of presence at t = {when}", chance, (0, 1)),
        ]

    def arrival_layers(self) -> list[Layer]:
        """The median time of arrival, and the early and the late end of its band."""
        dates = np.sort([np.asarray(member.arrival) for member in self.members], axis=0)
        shares = {"arrival": 0.5, "arrival_early": 0.025, "arrival_late": 0.975}
        layers = []
        for stem, share in shares.items():
            date = dates[min(int(share * len(dates)), len(dates) - 1)]
            layers.append(
                Layer(stem, "median time of arrival", np.where(date < np.inf, date, np.nan))
            )
        return layers


def run_ensembles[T](
    plans: Sequence[Plan],
    values: Sequence[Mapping[str, float]],
    comm: Comm,
    progress: bool,
    sum_up: Callable[[list[Ensemble], Canvas], T],
) -> tuple[T, list[str]]:
    """Runs each plan with each of the values, and has rank 0 sum them up. Collective.

    It also gives a warning if any member failed, which is then left out for every plan.
    """
    with raising_on_all_ranks(comm):
        canvas = Canvas(plans[0], len(values) * len(plans) * (len(mapped_times(plans[0])) + 1))
        crew = Crew(comm, [Projector(plan, canvas.points) for plan in plans])

    def lead() -> tuple[T, list[str]]:
        stages = Stages(progress)
        with stages.shown():
            stages.begin("Running the ensemble", len(plans) * len(values))
            tasks = [partial(_run, arm, own) for own in values for arm in range(len(plans))]
            members = []
            for member in crew.map(tasks):
                stages.count_run()
                members.append(member)
        groups = list(batched(members, len(plans)))
        sound = [group for group in groups if not any(member.failure for member in group)]
        reason = next((member.failure for member in members if member.failure), None)
        if len(sound) < len(groups) / 2:
            raise RunError(f"no forecast, since most of the ensemble fails: {reason}")
        notes = []
        if reason:
            notes.append(
                f"{len(groups) - len(sound)} of the ensemble's {len(groups)} members failed and "
                f"were left out, so its bands may be too narrow. The first: {reason}"
            )
        arms = zip(plans, zip(*sound, strict=True), strict=True)
        return sum_up([Ensemble(*arm) for arm in arms], canvas), notes

    return crew.lead(lead)


def band_of(times: Floats, rows: Floats) -> Band:
    """It has no value at a time when most members have none."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        quantiles = np.nanquantile(rows, [0.025, 0.5, 0.975], axis=0, method="normal_unbiased")
    quantiles[:, np.isnan(rows).mean(axis=0) > 0.5] = np.nan
    return Band(times, *quantiles)


def write_bands(path: Path, bands: Mapping[Column, Band]) -> None:
    rows = [
        [*column, *("" if np.isnan(number) else number for number in numbers)]
        for column, band in bands.items()
        for numbers in np.transpose(band).tolist()
    ]
    files.replace_file(path, files.csv_lines([_HEADER, *rows]))


def _run(arm: int, values: Mapping[str, float], projectors: Sequence[Projector]) -> Member:
    return projectors[arm].run(values)
