"""`lvfem compare`: several fits in one table."""

from collections.abc import Sequence
from pathlib import Path

from lvfem.cli.printing import print_table
from lvfem.studies.fitting.result import compare

_HEADER = ("fit", "parameters", "log-likelihood", "AIC", "above best", "held out", "below best")


def compare_fits(folders: Sequence[Path]) -> None:
    standings = compare(folders)
    rows = [
        [name, str(parameters), *("-" if size is None else f"{size:,.1f}" for size in figures)]
        for name, parameters, *figures in standings
    ]
    print_table(_HEADER, rows)
    for row in standings:
        if row.aic_above_best is None:
            print(f"{row.name} was fitted to other records than {folders[0]}, so it is not ranked.")
        elif row.held_out is not None and row.held_out_below_best is None:
            print(f"{row.name} held out other records than {folders[0]}, so that is not ranked.")
    if standings[0].held_out_below_best:
        print("The best fit is not the best forecast: another does better on the held-out records.")
