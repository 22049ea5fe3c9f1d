"""run.json: how a run stands, and what it was run with."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lvfem.case.plan import Plan
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.observers.base import Observer
from lvfem.runtime.versions import versions
from lvfem.store import files
from lvfem.store.files import FORMAT


def describe_look(plan: Plan) -> dict[str, Any]:
    """The part of the record that drawing needs."""
    summary = plan.summary
    return {
        "cell_type": summary.cell_type,
        "species": [{"name": one.name, "colour": one.colour} for one in plan.community],
        "map": summary.projection
        and {"frame": asdict(summary.projection), "pixel_grid": summary.pixel_grid},
        "habitat": summary.description,
    }


class Record(Observer):
    """`outcome` gives what changes as the run goes on. Only rank 0 writes."""

    def __init__(
        self, folder: Path, plan: Plan, space: Space, outcome: Callable[[], dict[str, Any]]
    ) -> None:
        self._path, self._rank, self._outcome = folder / files.RECORD, space.comm.rank, outcome
        shapes = space.mesh.ufl_domain().ufl_coordinate_element()
        self.constants = {
            "ranks": space.comm.size,
            "nodes": space.global_size,
            "scheme": plan.method.scheme_name,
            "degree": space.degree,
            "lumped": space.lumped,
            **describe_look(plan),
            "picture_times": plan.schedule.chosen,
            "extent": space.domain.extent.tolist(),
            "cell_size": plan.summary.cell_size,
            "periodic_axes": space.domain.periodic_axes,
            "shape_degree": shapes.degree,
            "shape_variant": shapes.basix_element.lagrange_variant.name,
            "versions": versions(),
            "inputs": [name for name in plan.files if name.startswith("inputs/")],
            "tables": plan.measures.files,
            "signature": plan.signature,
        }

    def on_output(self, state: State) -> None:
        self.write("running", None)

    def write(self, status: str, reason: str | None, on_any_rank: bool = False) -> None:
        if self._rank == 0 or on_any_rank:
            record = (
                {"format": FORMAT, "status": status, "reason": reason}
                | self._outcome()
                | self.constants
            )
            files.replace_file(self._path, json.dumps(record, indent=2).encode() + b"\n")
