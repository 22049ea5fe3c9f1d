"""`lvfem forecast`: a fit's ensemble on a changed case, and the difference at its end."""

from collections.abc import Sequence
from pathlib import Path

from lvfem.cli.common import start_ranks
from lvfem.cli.printing import print_contents, print_table

_MOST_ROWS = 12
_PURPOSES = {
    "difference.png": "both cases over time, and their difference",
    "difference.csv": "the difference, with its band",
    "bands.csv": "the changed case's own bands",
}


def forecast_case(
    folder: Path,
    case: str | None,
    settings: Sequence[str],
    removals: Sequence[str],
    out: Path | None,
    *,
    overwrite: bool,
) -> None:
    comm = start_ranks()
    from lvfem.store.folder import Destination
    from lvfem.studies.forecasting.scenario import forecast

    name = Path(case).stem if case else folder.absolute().name
    destination = Destination.choose(out, f"{name}-forecast", overwrite)
    found = forecast(
        folder, case, out=destination, set=settings, unset=removals, progress=True, comm=comm
    )
    rows = []
    for column, band in list(found.differences.items())[:_MOST_ROWS]:
        numbers = [found.bands[column].median[-1], band.median[-1], band.low[-1], band.high[-1]]
        rows.append([column[1], *(f"{number:.4g}" for number in numbers)])
    print_table([f"at t = {band.times[-1]:g}", "median", "difference", "95% from", "to"], rows)
    print_contents(found.folder, _PURPOSES)
