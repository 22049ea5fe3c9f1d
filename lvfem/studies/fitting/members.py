"""An ensemble of parameters that the records allow."""

import numpy as np
from scipy.stats import norm, qmc

from lvfem.arrays import Floats
from lvfem.studies.fitting.scaling import rounded
from lvfem.studies.fitting.search import Peak
from lvfem.studies.fitting.surface import Problem

_DRAWS_LOG2 = 16
_ROUNDS = 3
_STRETCHES = (0.2, 2.0)
_NEAR_ENOUGH = 0.15


def draw_members(problem: Problem, peak: Peak, is_quadratic: bool) -> list[Floats]:
    """Places from the normal distribution about the peak, within the bounds.

    Where the likelihood has another shape, each is then moved along its ray until the likelihood
    has fallen as far as it would have under the quadratic.
    """
    count = problem.settings.ensemble
    even = qmc.Sobol(len(peak.place), rng=0).random_base2(_DRAWS_LOG2)
    normal = norm.ppf(even.clip(1e-9, 1 - 1e-9))
    values, vectors = np.linalg.eigh(peak.covariance)
    # The first of Sobol's coordinates are the most even, and go to the widest directions.
    rays = normal @ (vectors * np.sqrt(values.clip(min=0)))[:, ::-1].T
    beyond = np.abs(peak.place + rays - rounded(peak.place + rays)).round(6).sum(axis=1)
    chosen = np.argsort(beyond, kind="stable")[:count]
    rays = rounded(peak.place + rays[chosen]) - peak.place
    if is_quadratic or not count:
        return list(rounded(peak.place + rays))

    problem.stages.begin("Drawing the ensemble")
    falls = np.einsum("mi,ij,mj->m", rays, peak.quadratic.information, rays) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        longest = np.where(rays > 0, 1 - peak.place, peak.place) / np.abs(rays)
    longest = np.nan_to_num(longest, nan=np.inf).min(axis=1)
    stretches = np.ones(count)
    for _ in range(_ROUNDS):
        heights = peak.surface.heights(list(rounded(peak.place + stretches[:, None] * rays)))
        found = np.maximum(peak.summit.height - np.array(heights), 1e-9)
        factors = np.sqrt(falls / found).clip(*_STRETCHES)
        factors[np.abs(factors - 1) < _NEAR_ENOUGH] = 1
        stretches = np.minimum(stretches * factors, np.maximum(longest, stretches))
    return list(rounded(peak.place + stretches[:, None] * rays))
