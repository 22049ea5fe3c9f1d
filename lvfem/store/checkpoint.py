"""checkpoint.h5: all that a run needs to go on, on any number of ranks."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.fem.space import Space
from lvfem.model.stateful import History
from lvfem.runtime.parallel import on_root, raising_on_all_ranks
from lvfem.store import files
from lvfem.store.files import FORMAT, reading
from lvfem.store.hdf5 import Layout
from lvfem.store.numbering import Numbering
from lvfem.store.run import take_rows

_REMEDY = (
    "Put a good copy in its place; or delete it, and --resume starts from the beginning; "
    "or start a new case from a saved frame, with initial = { file = FOLDER }."
)


@dataclass(frozen=True)
class Checkpoint:
    facts: dict[str, Any]
    history: History
    """An array of two dimensions has a column for each of this rank's nodes. Others are the same on every rank."""


def write_checkpoint(
    folder: Path, checkpoint: Checkpoint, space: Space, numbering: Numbering
) -> None:
    """Collective. The last one stays until this one is whole and on the disk."""
    comm, path = space.comm, folder / files.CHECKPOINT
    fields = {
        name: numbering.in_order(rows).T
        for name, rows in checkpoint.history.items()
        if rows.ndim == 2
    }
    small = {name: value.tolist() for name, value in checkpoint.history.items() if value.ndim != 2}
    sums = {name: comm.allreduce(_checksum(values)) % 2**64 for name, values in fields.items()}
    text = json.dumps({"facts": checkpoint.facts, "history": small, "checksums": sums}).encode()
    text = (f"{zlib.crc32(text):08x}".encode() + text) * (comm.rank == 0)
    datasets = {"contents": np.frombuffer(text, dtype=np.uint8)} | {
        f"fields/{name}": one for name, one in fields.items()
    }
    Layout.like(datasets, comm).write(path, datasets, durably=True)


def read_checkpoint(folder: Path, space: Space, numbering: Numbering) -> Checkpoint:
    """Collective."""
    comm, path = space.comm, folder / files.CHECKPOINT
    contents = on_root(comm, lambda: _read_contents(path))
    with (
        raising_on_all_ranks(comm),
        reading(path, InputError, _REMEDY),
        h5py.File(path, locking=False) as file,
    ):
        fields = {
            name: take_rows(file[f"fields/{name}"], numbering.numbers)
            for name in contents["checksums"]
        }
    if {
        name: comm.allreduce(_checksum(values)) % 2**64 for name, values in fields.items()
    } != contents["checksums"]:
        raise InputError(f"{path} is damaged. {_REMEDY}")
    history = {name: np.array(value) for name, value in contents["history"].items()}
    return Checkpoint(
        contents["facts"],
        history | {name: space.from_unconstrained_points(one.T) for name, one in fields.items()},
    )


def _read_contents(path: Path) -> dict[str, Any]:
    with reading(path, InputError, _REMEDY), h5py.File(path, locking=False) as file:
        if (version := int(file.attrs["format"])) > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this lvfem reads up to {FORMAT}. Upgrade it."
            )
        text = file["contents"][:].tobytes()
        if int(text[:8], 16) != zlib.crc32(text[8:]):
            raise ValueError("wrong checksum")
        return json.loads(text[8:])


def _checksum(values: Floats) -> int:
    """It does not depend on the nodes' order."""
    return int(np.ascontiguousarray(values, dtype=np.float64).view(np.uint64).sum(dtype=np.uint64))
