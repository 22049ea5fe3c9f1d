"""What the estimate of the error costs, and what choosing the grid does."""

import time
from dataclasses import replace

import numpy as np
from common import report

import lvfem
from lvfem.case.document import accurate_settings

_ROUNDS = 3


def _front(width: float, end: float, reaction: str = "u * (1 - u)") -> lvfem.Case:
    species = lvfem.Species("u", diffusion=1, reaction=reaction, initial="gaussian(0, 0, 5)")
    return lvfem.Case(lvfem.Box([(0, width), (0, width)]), [species], end, every=end / 10)


def estimate_cost() -> None:
    def droplet(end: float) -> lvfem.Case:
        settings = [*accurate_settings("droplet"), f"time.end={end}", "output.every=25"]
        return lvfem.load_case("droplet", set=settings, unset=["time.step"])

    cases = {
        "the accurate droplet to t = 150": droplet(150),
        "the same to t = 1,500": droplet(1500),
        "a front on 300² cells": replace(
            _front(300, 140), habitat=lvfem.Box([(0, 300)] * 2, [300] * 2)
        ),
    }
    for name, case in cases.items():
        runs = [lvfem.simulate(case).seconds for _ in range(_ROUNDS)]
        stepping, estimate = (min(run[part] for run in runs) for part in ("stepping", "estimate"))
        report(
            f"the estimate, for {name}",
            f"{estimate / stepping:.0%} of {stepping:.1f} s of stepping",
        )


def auto_cost() -> None:
    """Beside the coarsest box that meets the accuracy by its own estimate, which it also makes."""
    cases = {
        "a pulled front": _front(200, 90),
        "a pushed front": _front(150, 50, "u * (1 - u) * (1 + 8 * u)"),
        "a hostile ring": _front(60, 25, "u * (where(abs(hypot(x, y) - 20) < 0.5, -5, 1) - u)"),
    }
    for name, case in cases.items():
        chosen = lvfem.simulate(case).grid.cell_size
        for size in chosen * 1.12 ** np.arange(6, -1, -1):
            given = replace(case, habitat=case.habitat.geometry.meshed(size))
            if max(lvfem.simulate(given).error["u"].values()) <= 0.01:
                break
        automatic, cheapest = np.min(
            [[_timed(case), _timed(given)] for _ in range(_ROUNDS)], axis=0
        )
        report(f'"auto" for {name}', f"{automatic / cheapest:.1f} times {cheapest:.1f} s")


def _timed(case: lvfem.Case) -> float:
    started = time.perf_counter()
    lvfem.simulate(case)
    return time.perf_counter() - started
