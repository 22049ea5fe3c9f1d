"""Stepping by hand: every year, most of an invader is culled inside a reserve.

Run it with `python demos/cull.py`, with or without mpirun.
"""

import numpy as np

import lvfem

case = lvfem.Case(
    habitat=lvfem.Box(bounds=[(0, 60), (0, 40)], cells=[45, 30]),
    species=[
        lvfem.Species(
            "native",
            diffusion=1,
            growth=1,
            capacity=1,
            relative_competition={"invader": 1.5},
            initial=1,
        ),
        lvfem.Species(
            "invader",
            diffusion=1,
            growth=1,
            capacity=1,
            relative_competition={"native": 0.5},
            initial=lambda x, y: np.exp(-(x**2 + (y - 20) ** 2) / 20),
        ),
    ],
    end=70,
)


def natives_left(share_culled: float) -> float:
    with lvfem.Simulation(case) as simulation:
        x, y = simulation.state.points
        in_reserve = np.hypot(x - 40, y - 20) < 12
        for year in range(1, 71):
            simulation.advance(year)
            invader = simulation.state.densities[1]
            simulation.set_density("invader", invader * (1 - share_culled * in_reserve))
        return simulation.state.totals()["native"]


if __name__ == "__main__":
    from mpi4py import MPI

    for share in (0, 0.7):
        total = natives_left(share)
        if MPI.COMM_WORLD.rank == 0:
            print(f"With {share:.0%} culled each year, {total:.0f} natives are left.")
