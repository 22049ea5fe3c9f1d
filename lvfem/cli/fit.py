"""`lvfem fit`: a case's parameters from its records, and a summary of how well they do."""

from pathlib import Path
from typing import TYPE_CHECKING

from lvfem.cli.common import ReadCase, start_ranks
from lvfem.cli.printing import print_contents, print_table
from lvfem.errors import count

if TYPE_CHECKING:
    from lvfem.store.fit_record import Estimate, HeldOut
    from lvfem.studies.fitting.result import FitResult

_PURPOSES = {
    "report.html": "all of it on one page",
    "fit.json": "the estimates, their correlations and the score",
    "case.toml": "the fitted case, whose results are beside it",
    "fit": "observed against predicted, residuals and profiles",
    "forecast": "bands and maps from the ensemble",
}


def fit_case(read: ReadCase, out: Path | None, *, overwrite: bool, resume: bool) -> None:
    comm = start_ranks()
    from lvfem.runtime.parallel import on_root
    from lvfem.store.folder import Destination
    from lvfem.studies.fit import fit

    document = on_root(comm, read)
    destination = Destination.choose(out, f"{document.name}-fit", overwrite, resume)
    print(f"{document.source}: a fit on {count(comm.size, 'rank')}")
    found = fit(document, destination, progress=True, comm=comm)
    _print_estimates(found)
    if found.held_out:
        _print_score(found.held_out)
    if found.warnings:
        print(f"Read the {count(len(found.warnings), 'note')} above before you use these figures.")
    assert found.folder, "a fit with a destination has one"
    print_contents(found.folder, _PURPOSES)


def _print_estimates(found: "FitResult") -> None:
    from lvfem.observers.progress import describe_seconds

    records = sum(figures.records for figures in found.residuals.values())
    print(
        f"Fitted {count(records, 'record')} in {describe_seconds(found.seconds['total'])}: "
        f"log-likelihood {found.log_likelihood:,.1f}, AIC {found.aic:,.1f}."
    )
    if found.failed_runs:
        print(
            f"{found.failed_runs} of {count(found.runs, 'run')} failed, and counted as poor fits."
        )
    rows = [_row(name, one) for name, one in (found.parameters | found.noise).items()]
    print_table(["parameter", "estimate", "95% from", "to", "on a finer grid"], rows)


def _row(name: str, found: "Estimate") -> list[str]:
    def shown(number: float | None, missing: str) -> str:
        return missing if number is None else f"{float(f'{number:.{found.digits}g}'):.10g}"

    sides = [shown(found.low, "open"), shown(found.high, "open")]
    return [name, shown(found.estimate, ""), *sides, shown(found.on_finer_grid, "-")]


def _print_score(held_out: "HeldOut") -> None:
    for name, score in held_out.sets.items():
        print(f"{count(score.records, 'held-out record')} of {name}:")
        rows = {"the model": score.log_likelihood, **score.rivals}
        print_table(["forecast", "log-likelihood"], [[one, f"{rows[one]:,.1f}"] for one in rows])
        figures = {
            "observed over expected": score.observed_over_expected,
            "share within the 95% range": score.within_95,
            "AUC": score.auc,
            "correlation": score.correlation,
        }
        known = [f"{label} {size:.2f}" for label, size in figures.items() if size is not None]
        if known:
            print(f"  The model has: {', '.join(known)}.")
