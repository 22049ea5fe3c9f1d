"""Computes lvfem/schemes/adaptive/rock4.json. Run it with `./run python tools/rock4_tables.py`.

The construction is that of ROCK4 (A. Abdulle, SIAM J. Sci. Comput. 23, 2002). The stability
polynomial is w(z) P(z), where w has degree 4, and P is orthogonal for a weight that holds w².
Our methods damp stiff modes far more than ROCK4's do.
"""

import json
import math
from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial
from scipy import optimize

from lvfem.arrays import Floats

STAGES = (5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 16, 18, 20, 23, 26, 30, 35, 40, 46, 53, 61, 70, 80)
DAMPING = 0.25
"""The most that is left of a stiff mode after a step.

An explicit step carries such modes several cells along. If over about 0.4 of them is left, they
outrun a front and seed a false one.
"""
TABLE = Path(__file__).parents[1] / "lvfem/schemes/adaptive/rock4.json"
FIRST_GUESS = (-0.2, 0.9, -0.5, 0.7, -0.35, 0.1, 0.4, -0.15, -0.4, 0.75)
"""Where the search for the finishing stages starts: about the best of many random starts."""
EXPONENTIAL = np.array([1 / math.factorial(k) for k in range(5)])


def orthogonal_recurrence(w: Floats, length: float, gap: float, degree: int) -> Floats:
    """The rows (μ, κ) of P_j = (μz + 1 − κ) P_{j−1} + κ P_{j−2}, by Stieltjes' method.

    The polynomials are orthogonal on −length < z < −gap.
    """
    count = degree + 8
    z = -gap - (length - gap) * (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    now = polynomial.polyval(z, w)
    now = now / np.linalg.norm(now)
    before = np.zeros(count)
    link = 0.0
    growth = math.inf
    rows = []
    for _ in range(degree):
        centre = z @ now**2
        after = (z - centre) * now - link * before
        at_zero = -centre - link / growth
        rows.append((1 / at_zero, -link / growth / at_zero))
        link = float(np.linalg.norm(after))
        before = now
        now = after / link
        growth = at_zero / link
    return np.array(rows)


def factors(length: float, gap: float, degree: int) -> tuple[Floats, Floats]:
    """The factors w and P, found by turns, since each fixes the other."""
    w = EXPONENTIAL * 0.6 ** np.arange(5)
    for _ in range(200):
        rows = orthogonal_recurrence(w, length, gap, degree)
        series = [np.eye(5)[0]] * 2
        for mu, kappa in rows:
            times_z = np.append(0, series[-1][:4])
            series.append(mu * times_z + (1 - kappa) * series[-1] + kappa * series[-2])
        product = np.array([np.pad(series[-1], (k, 0))[:5] for k in range(5)]).T
        before = w
        w = np.linalg.solve(product, EXPONENTIAL)
        if np.abs(w - before).max() < 1e-12:
            break
    return w, rows


def excess(length: float, gap: float, degree: int) -> float:
    """By how much the stability polynomial exceeds `DAMPING`, on −length < z < −2."""
    w, rows = factors(length, gap, degree)
    z = -2 - (length - 2) * (1 - np.cos(np.linspace(0, np.pi, 40 * (degree + 4)))) / 2
    now = np.ones_like(z)
    before = now
    for mu, kappa in rows:
        after = (mu * z + 1 - kappa) * now + kappa * before
        before = now
        now = after
    return float(np.abs(now * polynomial.polyval(z, w)).max()) - DAMPING


def longest_interval(stages: int) -> tuple[float, Floats]:
    """The length of the longest interval that so many stages can damp, and their recurrence."""
    degree = stages - 4

    def length_for(gap: float) -> float:
        for inside in np.linspace(0.36, 0.13, 24) * stages**2:
            if excess(inside, gap, degree) < 0:
                outside = inside + 0.01 * stages**2
                return optimize.brentq(excess, inside, outside, (gap, degree), rtol=1e-5)
        return 0.0

    length, gap = max((length_for(gap), gap) for gap in (1.5, 2, 2.5))
    _, rows = factors(length, gap, degree)
    return length, rows


def tree_residuals(matrix: Floats, weights: Floats) -> Floats:
    """The residuals of the order conditions: 1, 1, 2, 4 and 9 of them for orders 1 to 5."""
    c = matrix.sum(axis=1)
    ac = matrix @ c
    ac2 = matrix @ c**2
    aac = matrix @ ac
    up_to_four = [c**0, c, c**2, ac, c**3, c * ac, ac2, aac]
    fifth = [c**4, c**2 * ac, c * ac2, c * aac, ac**2, *(matrix @ tree for tree in up_to_four[4:])]
    densities = np.array([1, 2, 3, 6, 4, 8, 12, 24, 5, 10, 15, 30, 20, 20, 40, 60, 120])
    return np.array(up_to_four + fifth) @ weights - 1 / densities


def recurrence_tableau(rows: Floats) -> Floats:
    """The recurrence as a Butcher tableau, with room for the finishing stages."""
    tableau = np.zeros((len(rows) + 5, len(rows) + 4))
    for j, (mu, kappa) in enumerate(rows, start=1):
        tableau[j:] = (1 - kappa) * tableau[j - 1] + kappa * tableau[max(j - 2, 0)]
        tableau[j:, j - 1] += mu
    return tableau


def butcher(start: Floats, finish: Floats) -> Floats:
    """The whole method's tableau, with the weights as its last row."""
    tableau = start.copy()
    tableau[-4:, -4:][np.tri(4, dtype=bool)] = finish
    return tableau


def finishing_stages(start: Floats) -> Floats:
    """Four stages that give order 4. What freedom is left makes the fifth-order error small."""

    def residuals(finish: Floats) -> Floats:
        tableau = butcher(start, finish)
        return tree_residuals(tableau[:-1], tableau[-1])

    def faults(finish: Floats) -> Floats:
        times = butcher(start, finish)[-4:-1].sum(axis=1)
        beyond_the_step = np.maximum(np.abs(times - 0.5) - 0.49, 0)
        return np.concatenate(
            [residuals(finish) * np.repeat([1e4, 30], [8, 9]), 0.2 * finish, 100 * beyond_the_step]
        )

    finish = optimize.least_squares(faults, FIRST_GUESS, max_nfev=400).x
    for _ in range(5):
        slopes = optimize.approx_fprime(finish, lambda finish: residuals(finish)[:8])
        finish = finish - np.linalg.lstsq(slopes, residuals(finish)[:8])[0]
    return finish


def error_weights(start: Floats, finish: Floats) -> Floats:
    """The error estimate's weights, for the recurrence's last difference and the last four slopes.

    All five are damped, so stiffness does not swell the estimate. It is zero to third order, and
    for u' = λu it is 1/120 of (λΔt)⁴ u.
    """
    tableau = butcher(start, finish)
    degree = len(start) - 5
    choices = np.vstack([tableau[degree] - tableau[degree - 1], np.eye(degree + 4)[degree:]])
    sums = np.array(
        [
            tree_residuals(tableau[:-1], row) - tree_residuals(tableau[:-1], 0 * row)
            for row in choices
        ]
    )
    return np.linalg.solve(sums.T[[0, 1, 2, 3, 7]], [0, 0, 0, 0, 1 / 120])


def method(stages: int) -> dict[str, object]:
    """The table's entry for so many stages."""
    length, rows = longest_interval(stages)
    start = recurrence_tableau(rows)
    finish = finishing_stages(start)
    tableau = butcher(start, finish)
    return {
        "length": length,
        "fifth_order_error": float(np.linalg.norm(tree_residuals(tableau[:-1], tableau[-1])[8:])),
        "recurrence": rows.tolist(),
        "finish": [part.tolist() for part in np.split(finish, [1, 3, 6])],
        "error": error_weights(start, finish).tolist(),
    }


if __name__ == "__main__":
    TABLE.write_text("[\n" + ",\n".join(json.dumps(method(stages)) for stages in STAGES) + "\n]\n")
