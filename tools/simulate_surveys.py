"""Makes demos/britain_surveys.csv: made-up trap counts, from a fine run of the tutorial's case."""

from pathlib import Path

import numpy as np
import shapely

import lvfem
from lvfem.case.case import document_of
from lvfem.case.plan import make_plan
from lvfem.geo.projection import LON_LAT

DEMOS = Path(__file__).parents[1] / "demos"
TRAPS = 150
YEARS = range(2006, 2024)
CATCH = 0.4

if __name__ == "__main__":
    truth = ["parameters.D=60", "parameters.r=0.9", "habitat.cell_size=4", "time.end=2023"]
    case = lvfem.load_case(DEMOS / "britain_fit.toml", set=truth, unset=["observations", "fit"])
    summary = make_plan(document_of(case)).summary
    result = lvfem.simulate(case)

    rng = np.random.default_rng(0)
    nodes = rng.permutation(result.points)[: 10 * TRAPS]
    inland = nodes[shapely.distance(summary.edge, shapely.points(nodes)) > 5]
    degrees = np.round(summary.projection.to_crs(LON_LAT, *inland.T), 3)
    degrees = degrees[:, degrees[1] < 55.5][:, :TRAPS]
    traps = summary.projection.from_crs(LON_LAT, *degrees).T

    lines = ["lon,lat,year,nights,beetles"]
    for year in YEARS:
        nights = rng.integers(5, 21, TRAPS)
        counts = rng.poisson(CATCH * nights * result.density("beetle", traps, year).clip(min=0))
        for trap in np.flatnonzero(rng.random(TRAPS) < 0.5):
            lon, lat = degrees[:, trap]
            lines.append(f"{lon},{lat},{year},{nights[trap]},{counts[trap]}")
    (DEMOS / "britain_surveys.csv").write_text("\n".join([*lines, ""]))
