"""Time at equal accuracy: lvfem's schemes beside every peer."""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import baselines
import droplet
import numpy as np
import shapely
from common import HERE, droplet_case, peer, report
from matplotlib.figure import Figure

import lvfem
from lvfem.geo.features import ShapeFile
from lvfem.geo.outline import read_outline
from lvfem.geo.simplify import simplify
from lvfem.habitat.meshing.mesh_outline import mesh_outline


class Run(NamedTuple):
    """A run's seconds of stepping, and its relative error in L²."""

    seconds: float
    error: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, error {self.error:.1e}"


def own(scheme: str, cells: int | None = None, repeats: int = 1, **changes: Any) -> Run:
    """The droplet by one of lvfem's schemes, at the fastest of some repeats."""
    if cells:
        changes["habitat"] = lvfem.Box([(-2, 2)] * 2, [cells] * 2)
    results = [lvfem.simulate(droplet_case(scheme, **changes)) for _ in range(repeats)]
    x = 4 * droplet.centres(300) - 2
    points = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1)
    fields = np.array([results[0].density(name, points) for name in results[0].names])
    return Run(min(result.seconds["stepping"] for result in results), droplet.error(fields))


def against_peers() -> None:
    """The droplet by every scheme and peer, each at several resolutions."""
    accurate = own("adaptive", repeats=3)
    rounds = [(own("adaptive", 50, degree=4, tolerance=1e-3), _spectral(128, 1)) for _ in range(7)]
    as_accurate, spectral = map(min, zip(*rounds, strict=True))
    finest = _by_peer("py_pde", 500)
    report("`--accurate` droplet to t = 150", str(accurate))
    report("py-pde at 500² against it", _ratio(finest, accurate))
    report(
        "degree 4 on 50² cells, against a cosine series with ETDRK4", _ratio(as_accurate, spectral)
    )

    ladders = {}
    ladders["lvfem, adaptive"] = [
        own("adaptive", 30),
        own("adaptive", 42),
        accurate,
        as_accurate,
        own("adaptive", 64, degree=4, tolerance=1e-4),
    ]
    for scheme in ("staggered", "imex", "positive"):
        ladders[f"lvfem, {scheme}"] = [own(scheme, 125, step=0.75), own(scheme, 250, step=0.5)]
    ladders["cosine series, ETDRK4"] = [
        _spectral(64, 1),
        _spectral(96, 1),
        spectral,
        _spectral(192, 0.5),
    ]
    ladders["py-pde"] = [_by_peer("py_pde", 125), _by_peer("py_pde", 250), finest]
    ladders["FiPy"] = [_by_peer("fipy_droplet", 60, 0.5), _by_peer("fipy_droplet", 100, 0.5)]
    for name, runs in ladders.items():
        report(f"{name}: the plot's points", "; ".join(map(str, runs)))
    _draw(ladders).savefig(HERE.parent / "docs/pictures/error_against_time.png", dpi=100)


def unstructured(sides: tuple[int, ...] = (95, 96, 98), repeats: int = 3) -> None:
    """The droplet on gmsh's quadrilaterals. The worst cell sets the cost, so it tries several."""
    with tempfile.TemporaryDirectory() as folder:
        for cells in sides:
            path = Path(folder, f"{cells}.msh")
            _mesh_square(path, 4 / cells)
            pairs = [
                (own("adaptive", habitat=lvfem.HabitatFile(path), degree=2), own("adaptive"))
                for _ in range(repeats)
            ]
            on_mesh, on_box = np.min(pairs, axis=0)
            report(
                f"unstructured quadrilaterals of side 1/{cells} against the box",
                _ratio(Run(*on_mesh), Run(*on_box)),
            )
    triangles = lvfem.Box([(-2, 2)] * 2, [120] * 2, cell_type="triangle")
    on_triangles = own("adaptive", habitat=triangles, degree=2)
    report(
        "triangles of degree 2 against the box", _ratio(on_triangles, own("adaptive", repeats=3))
    )


def coastline(end: float = 20) -> None:
    """Squirrels on mainland Britain. All runs have one polygon, so only the method differs."""
    land, _ = read_outline(ShapeFile(HERE.parent / "demos/britain.geojson"), None, [])
    coast = simplify(land, 40, [])[0]
    # Each species' diffusion, growth and row of competition.
    rates = [(17.9, 0.61, [0.61 / 0.75, 0.09]), (17.9, 0.82, [0.2 * 0.82 / 0.75, 0.082])]
    starts = ["0.75", "2 * gaussian(46, -110, 12) + 2 * gaussian(157, -253, 12)"]
    names = ("red", "grey")
    species = [
        lvfem.Species(
            name,
            diffusion=diffusion,
            growth=growth,
            competition=dict(zip(names, row, strict=True)),
            initial=start,
        )
        for name, (diffusion, growth, row), start in zip(names, rates, starts, strict=True)
    ]
    triangles = mesh_outline(coast, 3, "triangle", [])
    centres = triangles.points[triangles.nodes].mean(axis=1)

    def at_centres(result: lvfem.Result, time: float) -> np.ndarray:
        return np.array([result.density(name, centres, time) for name in names])

    with tempfile.TemporaryDirectory() as folder:
        outline = Path(folder, "coast.geojson")
        outline.write_text(json.dumps(shapely.geometry.mapping(coast)))

        def solve(size: float, **options: Any) -> lvfem.Result:
            habitat = lvfem.HabitatFile(outline, size, crs="none")
            return lvfem.simulate(lvfem.Case(habitat, species, end, estimate=False, **options))

        converged = solve(5, degree=4, tolerance=1e-5)
        start = at_centres(converged, 0)
        exact = at_centres(converged, end)
        arrays = Path(folder, "triangles.npz")
        np.savez(arrays, points=triangles.points, cells=triangles.nodes, start=start, exact=exact)
        theirs = _by_peer("fipy_coast", str(arrays), rates, 0.05, end)
        result = solve(10, tolerance=1e-3)
    error = np.linalg.norm(at_centres(result, end) - exact) / np.linalg.norm(exact)
    ours = Run(result.seconds["stepping"], float(error))
    report("FiPy against lvfem, on Britain's coast", _ratio(theirs, ours))


def _spectral(modes: int, step: float) -> Run:
    return Run(*baselines.cosine_series(modes, step))


def _by_peer(name: str, *arguments: Any) -> Run:
    return Run(*peer(name, *arguments))


def _ratio(first: Run, second: Run) -> str:
    return f"**{first.seconds / second.seconds:.3g}** times as long ({first}; against {second})"


def _draw(ladders: dict[str, list[Run]]) -> Figure:
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.add_subplot(
        xlabel="seconds of stepping, on one core",
        ylabel="relative error",
        title="The droplet to t = 150",
    )
    for name, runs in ladders.items():
        axes.loglog(*np.transpose(runs), "o-" if name.startswith("lvfem") else "s--", label=name)
    axes.legend()
    axes.grid(alpha=0.3)
    return figure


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
