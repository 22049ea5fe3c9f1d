"""run.json: how a run stands, and what it was run with."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from lvfem.case.plan import Plan
from lvfem.fem.state import State
from lvfem.output import files
from lvfem.output.observer import Observer
from lvfem.output.saved import FORMAT
from lvfem.versions import versions


class Record(Observer):
    """`warnings` and `seconds` are the simulation's own, and are read as they grow. Only rank 0 writes."""

    def __init__(
        self, folder: Path, plan: Plan, warnings: Sequence[str], seconds: Mapping[str, float]
    ) -> None:
        self._path, self._plan = folder / files.RECORD, plan
        self._warnings, self._seconds, self._versions = warnings, seconds, versions()

    def on_output(self, state: State) -> None:
        self.write(state, "running", None)

    def write(self, state: State, status: str, reason: str | None) -> None:
        space, plan = state.space, self._plan
        if space.comm.rank != 0:
            return
        record = {
            "format": FORMAT,
            "status": status,
            "reason": reason,
            "time": float(state.time),
            "steps": state.steps,
            "ranks": space.comm.size,
            "nodes": space.global_size,
            "scheme": plan.method.scheme_name,
            "cell_type": space.cell_type,
            "degree": space.degree,
            "lumped": space.lumped,
            "species": [{"name": one.name, "colour": one.colour} for one in plan.community],
            "picture_times": plan.schedule.chosen,
            "versions": self._versions,
            "warnings": self._warnings,
            "seconds": {part: round(seconds, 4) for part, seconds in self._seconds.items()},
        }
        files.replace_file(self._path, json.dumps(record, indent=2).encode() + b"\n")
