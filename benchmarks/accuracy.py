"""Time at equal accuracy: lvfem's schemes beside every peer."""

import json
import tempfile
from pathlib import Path
from typing import Any

import baselines
import droplet
import numpy as np
import shapely
from common import HERE, droplet_case, peer, report
from matplotlib.figure import Figure

import lvfem
from lvfem.geo.outline import read_outline
from lvfem.geo.simplify import simplify
from lvfem.habitat.meshing.mesh_outline import mesh_outline

type Run = tuple[float, float]
"""Seconds of stepping, and the relative error in L²."""


def own(scheme: str, cells: int | None = None, repeats: int = 1, **changes: Any) -> Run:
    grid = {"habitat": lvfem.Box([(-2, 2)] * 2, [cells] * 2)} if cells else {}
    results = [lvfem.simulate(droplet_case(scheme, **grid | changes)) for _ in range(repeats)]
    x = 4 * droplet.centres(300) - 2
    points = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1)
    fields = np.array([results[0].density(name, points) for name in results[0].names])
    return min(result.seconds["stepping"] for result in results), droplet.error(fields)


def against_peers() -> None:
    accurate, spectral = (
        own("adaptive", repeats=3),
        min(baselines.cosine_series(128, 1) for _ in range(3)),
    )
    report("`--accurate` droplet to t = 150", _both(accurate), "error at most 1e-3")
    report(
        "... over cosine series with ETDRK4, 128² modes", _ratio(accurate, spectral), "at most 1.5"
    )
    finest = peer("py_pde", 500)
    report("py-pde at 500² over `--accurate`", _ratio(finest, accurate), "at least 25")
    ladders = {
        "lvfem, adaptive": [
            own("adaptive", 30),
            own("adaptive", 42),
            accurate,
            own("adaptive", 64, degree=4, tolerance=1e-4),
        ],
        **{
            f"lvfem, {scheme}": [
                own(scheme, cells, step=step) for cells, step in ((125, 0.75), (250, 0.5))
            ]
            for scheme in ("staggered", "imex", "positive")
        },
        "cosine series, ETDRK4": [
            baselines.cosine_series(64, 1),
            baselines.cosine_series(96, 1),
            spectral,
            baselines.cosine_series(192, 0.5),
        ],
        "py-pde": [peer("py_pde", 125), peer("py_pde", 250), finest],
        "FiPy": [peer("fipy_droplet", 60, 0.5), peer("fipy_droplet", 100, 0.5)],
    }
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.add_subplot(
        xlabel="seconds of stepping, on one core",
        ylabel="relative error",
        title="The droplet to t = 150",
    )
    for name, runs in ladders.items():
        axes.loglog(*np.transpose(runs), "o-" if name.startswith("lvfem") else "s--", label=name)
        report(f"{name}: the plot's points", "; ".join(map(_both, runs)))
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(HERE.parent / "docs/pictures/error_against_time.png", dpi=100)


def unstructured() -> None:
    """gmsh recombines a Delaunay mesh into quadrilaterals. Its worst cell sets the cost, so three meshes are tried."""
    with tempfile.TemporaryDirectory() as folder:
        for cells in (95, 96, 98):
            _mesh_square(path := Path(folder, f"{cells}.msh"), 4 / cells)
            pairs = [
                (own("adaptive", habitat=lvfem.HabitatFile(path), degree=2), own("adaptive"))
                for _ in range(3)
            ]
            run, box = np.median(pairs, axis=0)
            report(
                f"unstructured quadrilaterals of side 1/{cells} over the box",
                _ratio(run, box),
                "at most 4",
            )


def _mesh_square(path: Path, size: float) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.model.occ.addRectangle(-2, -2, 0, 4, 4)
    gmsh.model.occ.synchronize()
    options = {
        "General.Terminal": 0,
        "Mesh.MeshSizeMax": size,
        "Mesh.Algorithm": 6,
        "Mesh.RecombineAll": 1,
        "Mesh.Smoothing": 100,
    }
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()


def coastline() -> None:
    """Squirrels on the mainland of Britain for 20 years. All runs have one polygon, so only the method differs."""
    land, _ = read_outline(HERE.parent / "demos/britain.geojson", None, None, [])
    coast, end = simplify(land, 40, [])[0], 20
    rates = [(17.9, 0.61, [0.61 / 0.75, 0.09]), (17.9, 0.82, [0.2 * 0.82 / 0.75, 0.082])]
    starts = ["0.75", "2 * gaussian(46, -110, 12) + 2 * gaussian(157, -253, 12)"]
    species = [
        lvfem.Species(
            name,
            diffusion=D,
            growth=r,
            competition=dict(zip("ab", row, strict=True)),
            initial=start,
        )
        for name, (D, r, row), start in zip("ab", rates, starts, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        outline, arrays = Path(folder, "coast.geojson"), Path(folder, "triangles.npz")
        outline.write_text(json.dumps(shapely.geometry.mapping(coast)))

        def solve(size: float, **options: Any) -> lvfem.Result:
            return lvfem.simulate(
                lvfem.Case(lvfem.HabitatFile(outline, size, crs="none"), species, end, **options)
            )

        exact, triangles = (
            solve(5, degree=4, tolerance=1e-5),
            mesh_outline(coast, 3, "triangle", []),
        )
        centres = triangles.points[triangles.nodes].mean(axis=1)
        start, final = (
            np.array([exact.density(name, centres, time) for name in "ab"]) for time in (0, end)
        )
        np.savez(arrays, points=triangles.points, cells=triangles.nodes, start=start, exact=final)
        theirs, mine = peer("fipy_coast", str(arrays), rates, 0.05, end), solve(10, tolerance=1e-3)
    error = np.linalg.norm([mine.density(name, centres) for name in "ab"] - final) / np.linalg.norm(
        final
    )
    report(
        "FiPy over lvfem, on Britain's coast",
        _ratio(theirs, (mine.seconds["stepping"], error)),
        "at least 50",
    )


def _both(run: Run) -> str:
    return f"{run[0]:.3g} s, error {run[1]:.1e}"


def _ratio(first: Run, second: Run) -> str:
    return f"**{first[0] / second[0]:.3g}** ({_both(first)}; against {_both(second)})"
