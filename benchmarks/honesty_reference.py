"""The seeded problems' right answers, by fine finite volumes that share no code with lvfem."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from honesty_problems import PIXELS, Problem
from scipy import sparse
from scipy.integrate import odeint
from scipy.sparse.linalg import splu

_WIDTH = 0.05
"""Of the volumes on a line. They are halved too, for Richardson's extrapolation."""
_SAMPLES_ALONG = 160
_FUNCTIONS = {"where": np.where, "exp": np.exp, "tanh": np.tanh, "abs": np.abs}


class Reference(NamedTuple):
    """The densities by time, species and point; and the totals by time and species."""

    points: np.ndarray
    densities: np.ndarray
    totals: np.ndarray


def centre_of(problem: Problem) -> tuple[float, float]:
    """Where `s` is 0 at the start. A drift needs room on all sides."""
    return (0.3 * problem.length, 0.5 * problem.length) if problem.drift else (0.0, 0.0)


def solve(problem: Problem) -> Reference:
    if problem.dimension == 2 and problem.cover is not None:
        return _on_pixels(problem)
    s, coarse = _on_a_line(problem, _WIDTH)
    _, fine = _on_a_line(problem, _WIDTH / 2)
    halves = (fine[..., ::2] + fine[..., 1::2]) / 2
    profiles = (4 * halves - coarse) / 3
    if problem.dimension == 1:
        return Reference(s[:, None], profiles, _WIDTH * profiles.sum(axis=-1))

    def in_the_plane(count: int) -> tuple[np.ndarray, np.ndarray]:
        points = (np.indices((count, count)).reshape(2, -1).T + 0.5) * problem.length / count
        rows = []
        for time, at_time in zip(problem.times, profiles, strict=True):
            distances = np.hypot(*(points - centre_of(problem) - (problem.drift * time, 0)).T)
            rows.append([np.interp(distances, s, profile) for profile in at_time])
        return points, np.array(rows)

    totals = in_the_plane(1000)[1].mean(axis=-1) * problem.length**2
    return Reference(*in_the_plane(_SAMPLES_ALONG), totals)


def _value(formula: Any, size: int, **names: Any) -> np.ndarray:
    return eval(str(formula), _FUNCTIONS | names) + np.zeros(size)


def _legs(problem: Problem) -> Iterator[tuple[float, float, bool]]:
    """Each span between outputs and culls, and whether a cull ends it."""
    culls = np.arange(problem.cull[0], problem.end + 1e-9, problem.cull[0]) if problem.cull else []
    ends = sorted({*problem.times, *culls})
    for start, end in zip([0, *ends], ends, strict=False):
        yield start, end, end in culls


def _on_a_line(problem: Problem, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Along x; or in the plane, along the radius in the frame that moves with the drift."""
    is_radial = problem.dimension == 2
    reach = problem.length * (1.5 if is_radial else 1)
    size = round(reach / width)
    x = (np.arange(size) + 0.5) * width
    s = x if is_radial else np.abs(x - centre_of(problem)[0])
    faces = x[1:] - width / 2 if is_radial else 1.0
    volumes = width * x if is_radial else width
    drift = 0.0 if is_radial else problem.drift
    m = 0.0 if problem.cover is None else problem.cover[(x * 10).astype(int)]
    names = list(problem.species)
    diffusions, reactions, starts = zip(*problem.species.values(), strict=True)
    D = np.array([_value(formula, size, m=m) for formula in diffusions])
    compiled = [compile(formula, "reaction", "eval") for formula in reactions]

    def slope(flat: np.ndarray, _: float) -> np.ndarray:
        u = flat.reshape(size, -1).T
        if problem.is_ecological:
            flux = -np.diff(D * u) / width
        else:
            flux = -2 / (1 / D[:, 1:] + 1 / D[:, :-1]) * np.diff(u) / width
        flux = np.pad(faces * (flux + drift * (u[:, 1:] + u[:, :-1]) / 2), [(0, 0), (1, 1)])
        flux[:, -1] = drift * u[:, -1]
        known = _FUNCTIONS | dict(zip(names, u, strict=True)) | {"s": s, "m": m}
        return ([eval(code, known) for code in compiled] - np.diff(flux) / volumes).T.ravel()

    u = np.array([_value(formula, size, s=s) for formula in starts])
    band = 2 * len(names) - 1
    frames = []
    for start, end, is_culled in _legs(problem):
        path = odeint(
            slope, u.T.ravel(), [start, end], ml=band, mu=band, rtol=1e-7, atol=1e-18, mxstep=10**6
        )
        u = path[-1].reshape(size, -1).T.copy()
        if is_culled:
            u[0] *= _value(problem.cull[1], size, s=s)
        if end in problem.times:
            frames.append(u)
    return x, np.array(frames)


def _on_pixels(problem: Problem) -> Reference:
    """With each pixel cut into 1 × 1 and 3 × 3 volumes, of which the middle ones are compared."""
    coarse = _on_split_pixels(problem, 1)
    fine = _on_split_pixels(problem, 3)
    densities = (9 * fine[:, 1::3, 1::3] - coarse) / 8
    totals = (9 * fine.mean(axis=(1, 2)) - coarse.mean(axis=(1, 2))) / 8 * problem.length**2
    points = (np.indices((PIXELS, PIXELS)).reshape(2, -1).T + 0.5) * problem.length / PIXELS
    return Reference(points, densities.reshape(len(totals), 1, -1), totals[:, None])


def _on_split_pixels(problem: Problem, parts: int) -> np.ndarray:
    """One species whose movement is Δ(D u), by the third-order ARS(4, 4, 3) pair."""
    count = PIXELS * parts
    width = problem.length / count
    m = problem.cover.repeat(parts, 0).repeat(parts, 1).ravel()
    s = np.hypot(*(np.indices((count, count)).reshape(2, -1) + 0.5)) * width
    ((diffusion, reaction, start),) = problem.species.values()
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))
    along = -difference.T @ difference / width**2
    movement = sparse.kronsum(along, along) @ sparse.diags_array(_value(diffusion, len(m), m=m))
    steps = 60
    dt = problem.times[0] / steps
    system = (sparse.eye_array(len(m)) - dt / 2 * movement).tocsc()
    solved = splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    explicit = [[1 / 2], [11 / 18, 1 / 18], [5 / 6, -5 / 6, 1 / 2], [1 / 4, 7 / 4, 3 / 4, -7 / 4]]
    implicit = [[], [1 / 6], [-1 / 2, 1 / 2], [3 / 2, -3 / 2, 1 / 2]]
    u = _value(start, len(m), s=s)
    frames = []
    for _ in problem.times:
        for _ in range(steps):
            before = u
            reactions = []
            flows = []
            for of_reactions, of_flows in zip(explicit, implicit, strict=True):
                reactions.append(_value(reaction, len(m), u=u, m=m))
                u = solved(
                    before + dt * (np.dot(of_reactions, reactions) + np.dot(of_flows, flows))
                )
                flows.append(movement @ u)
        frames.append(u.reshape(count, count))
    return np.array(frames)
