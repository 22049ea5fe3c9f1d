"""checkpoint.h5: all that a run needs to go on, on any number of ranks."""

import json
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.fem.space import Space
from lvfem.model.stateful import History
from lvfem.runtime.parallel import Comm, on_root, raising_on_all_ranks
from lvfem.store import files
from lvfem.store.checksums import bit_sum
from lvfem.store.hdf5 import write_datasets
from lvfem.store.numbering import Numbering
from lvfem.store.run import take_rows

_REMEDY = (
    "Put a good copy in its place; or delete it, and --resume starts from the beginning; "
    "or start a new case from a saved frame, with initial = { file = FOLDER }."
)
_CONTENTS = "contents"
_FIELDS = "fields"
_CRC_DIGITS = 8
_NUMBERS = "biuf"
"""NumPy's kinds of array that can be saved as a field."""
_NUMBERS_OR_TEXT = _NUMBERS + "U"


@dataclass(frozen=True)
class Checkpoint:
    """How far a run has got, and what its parts remember."""

    time: float
    steps: int
    frames: int
    seconds: dict[str, float]
    history: History


def write_checkpoint(
    folder: Path, checkpoint: Checkpoint, space: Space, numbering: Numbering
) -> list[str]:
    """Replaces the last checkpoint, once this one is whole and on the disk. Collective.

    Gives the names of the arrays that are left out, being neither nodal nor the same on all ranks.
    """
    comm = space.comm
    history = checkpoint.history
    nodal, shared, left_out = _sort_arrays(history, space)
    fields = {name: numbering.in_order(_as_rows(history[name])).T for name in nodal}
    contents = {
        "facts": {
            "time": checkpoint.time,
            "steps": checkpoint.steps,
            "frames": checkpoint.frames,
            "seconds": checkpoint.seconds,
        },
        "history": {name: history[name].tolist() for name in shared},
        "checksums": _checksums(fields, comm),
        "forms": {name: [history[name].shape[:-1], history[name].dtype.name] for name in nodal},
    }
    text = _with_crc(json.dumps(contents).encode()) if comm.rank == 0 else b""
    datasets: dict[str, NDArray[Any]] = {_CONTENTS: np.frombuffer(text, dtype=np.uint8)}
    for name, values in fields.items():
        datasets[f"{_FIELDS}/{name}"] = values
    write_datasets(folder / files.CHECKPOINT, datasets, comm, durably=True)
    return left_out


def read_checkpoint(folder: Path, space: Space, numbering: Numbering, fresh: History) -> Checkpoint:
    """The folder's checkpoint, for this rank's nodes. Collective.

    A list as long as the nodes was saved both as a field and as it stood. The shape that it has in
    `fresh`, the history of the run at its start, tells which it is.
    """
    comm = space.comm
    path = folder / files.CHECKPOINT
    contents = on_root(comm, lambda: _read_contents(path))
    fields = {}
    with (
        raising_on_all_ranks(comm),
        files.reading(path, InputError, _REMEDY),
        h5py.File(path, locking=False) as file,
    ):
        for name in contents["checksums"]:
            fields[name] = take_rows(file[f"{_FIELDS}/{name}"], numbering.numbers)
    if _checksums(fields, comm) != contents["checksums"]:
        raise InputError(f"{path} is damaged. {_REMEDY}")

    history = {name: np.array(value) for name, value in contents["history"].items()}
    for name, values in fields.items():
        fits_as_it_stood = (
            name in history and name in fresh and fresh[name].shape == history[name].shape
        )
        if all(comm.allgather(fits_as_it_stood)):
            continue
        rows = space.from_unconstrained_points(values.T)
        # lvfem 0.1 saved only rows of floats, and listed no forms.
        leading, kind = contents.get("forms", {}).get(name, ([len(rows)], "float64"))
        history[name] = rows.reshape(*leading, space.size).astype(kind, copy=False)
    facts = contents["facts"]
    return Checkpoint(
        time=facts["time"],
        steps=facts["steps"],
        frames=facts["frames"],
        seconds=facts["seconds"],
        history=history,
    )


def _sort_arrays(history: History, space: Space) -> tuple[list[str], list[str], list[str]]:
    """The names of the nodal arrays, of those that all ranks share, and of the rest. Collective."""
    own = {name: _summary(array, space.size) for name, array in history.items()}
    ranks = space.comm.allgather(own)
    nodal = []
    shared = []
    rest = []
    for name in dict.fromkeys(name for summaries in ranks for name in summaries):
        forms, digests = zip(*(rank.get(name, (None, None)) for rank in ranks), strict=True)
        is_nodal = _agree(forms)
        is_shared = _agree(digests)
        if is_nodal:
            nodal.append(name)
        if is_shared:
            shared.append(name)
        if not is_nodal and not is_shared:
            rest.append(name)
    return nodal, shared, rest


def _summary(array: NDArray[Any], nodes: int) -> tuple[object, object]:
    """What must agree between ranks for an array to be nodal, and what for it to be shared."""
    could_be_nodal = array.shape[-1:] == (nodes,) and 0 not in array.shape[:-1]
    form = None
    if could_be_nodal and array.dtype.kind in _NUMBERS:
        form = array.shape[:-1]
    digest = None
    if array.dtype.kind in _NUMBERS_OR_TEXT and (form is None or array.ndim == 1):
        digest = (array.shape, zlib.crc32(array.tobytes()))
    return form, digest


def _agree(values: tuple[object, ...]) -> bool:
    return values[0] is not None and len(set(values)) == 1


def _as_rows(array: NDArray[Any]) -> Floats:
    rows = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    return rows.astype(np.float64, copy=False)


def _with_crc(text: bytes) -> bytes:
    return f"{zlib.crc32(text):0{_CRC_DIGITS}x}".encode() + text


def _read_contents(path: Path) -> dict[str, Any]:
    with files.reading(path, InputError, _REMEDY), h5py.File(path, locking=False) as file:
        files.check_format(path, int(file.attrs["format"]))
        stored = file[_CONTENTS][:].tobytes()
        text = stored[_CRC_DIGITS:]
        if _with_crc(text) != stored:
            raise ValueError("wrong checksum")
        return json.loads(text)


def _checksums(fields: dict[str, Floats], comm: Comm) -> dict[str, int]:
    """The sum of each field's bits, which does not depend on the nodes' order. Collective."""
    sums = {}
    for name, values in fields.items():
        sums[name] = comm.allreduce(bit_sum(np.asarray(values, dtype=np.float64))) % 2**64
    return sums
