"""gmsh, in a process of its own: it can crash on a bad file, and it keeps global state that may be the user's."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.runtime.launcher import child_command

type Elements = dict[int, np.ndarray]
"""By gmsh's element type: the tags of each element's nodes."""


def in_gmsh(task: Callable[..., None], *arguments: Any) -> dict[str, Any]:
    """Calls `mesh_polygons` or `read_file`, and gives what `_contents` does."""
    command, environment = child_command(__name__)
    done = subprocess.run(
        command, input=pickle.dumps((task, arguments)), capture_output=True, env=environment
    )
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().splitlines()[-1:] or [
            f"status {done.returncode}"
        ]
        raise InputError(f"gmsh failed on it ({last_words[0].removeprefix('Exception: ')[:200]}).")
    return pickle.loads(done.stdout)


def mesh_polygons(gmsh: Any, polygons: list[list[tuple[str, Floats]]], recombine: bool) -> None:
    """With edges of length 1. A polygon is its outer ring followed by its holes, each with its boundary's name."""
    geo, shores = gmsh.model.geo, defaultdict[str, list[int]](list)
    for rings in polygons:
        loops = []
        for name, ring in rings:
            points = [geo.addPoint(x, y, 0) for x, y in ring]
            lines = [
                geo.addLine(start, end)
                for start, end in zip(points, points[1:] + points[:1], strict=True)
            ]
            for line, length in zip(
                lines, np.hypot(*(np.roll(ring, -1, axis=0) - ring).T), strict=True
            ):
                geo.mesh.setTransfiniteCurve(line, max(round(length), 1) + 1)
            loops.append(geo.addCurveLoop(lines))
            shores[name] += lines
        geo.addPlaneSurface(loops)
    geo.synchronize()
    for name, lines in shores.items():
        gmsh.model.addPhysicalGroup(1, lines, name=name)
    # Frontal-Delaunay, in its form for quadrilaterals if those are wanted; and the simple recombination.
    options = {
        "MeshSizeMax": 1,
        "MeshSizeExtendFromBoundary": 0,
        "MeshSizeFromPoints": 0,
        "Smoothing": 3,
    }
    options |= {
        "Algorithm": 8 if recombine else 6,
        "RecombineAll": int(recombine),
        "RecombinationAlgorithm": 0,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)


def read_file(gmsh: Any, path: str) -> None:
    gmsh.open(path)


def _contents(gmsh: Any) -> dict[str, Any]:
    mesh = gmsh.model.mesh

    def elements(dimension: int, entities: list[int]) -> Elements:
        nodes = defaultdict(list)
        for entity in entities:
            for kind, own, theirs in zip(*mesh.getElements(dimension, entity), strict=True):
                nodes[int(kind)].append(theirs.reshape(len(own), -1))
        return {kind: np.concatenate(parts) for kind, parts in nodes.items()}

    tags, coordinates, _ = mesh.getNodes()
    by_dimension = [elements(dimension, [-1]) for dimension in range(4)]
    return {
        "tags": tags,
        "points": coordinates.reshape(-1, 3),
        "elements": by_dimension,
        "kinds": {
            kind: mesh.getElementProperties(kind) for found in by_dimension for kind in found
        },
        "groups": [
            (
                size,
                gmsh.model.getPhysicalName(size, tag),
                tag,
                elements(size, gmsh.model.getEntitiesForPhysicalGroup(size, tag)),
            )
            for size, tag in gmsh.model.getPhysicalGroups()
        ],
    }


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _serve() -> None:
    # Whatever gmsh prints must stay out of the answer's pipe.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    threading.Thread(target=_die_with, args=[os.getppid()], daemon=True).start()
    import gmsh

    task, arguments = pickle.load(sys.stdin.buffer)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    task(gmsh, *arguments)
    with answer:
        pickle.dump(_contents(gmsh), answer)


if __name__ == "__main__":
    _serve()
