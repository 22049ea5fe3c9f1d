"""The hot loops, for Numba. Unsigned indices spare each access a test for counting from the end."""

import functools
from collections.abc import Callable

import numpy as np

from lvfem.arrays import Floats, Indices

ADD_SCALED = "void(f8[::1], f8[::1], f8, f8[::1])"
FIND_ENTRIES = "u4[:, ::1](i8[::1], i4[::1], u4[:, ::1])"
ADD_CELL_TENSORS = "void(f8[::1], u4[:, ::1], u4[:, ::1], f8[::1], f8[::1], f8[::1])"


def add_scaled(out: Floats, base: Floats, factor: float, other: Floats) -> None:
    for k in range(len(out)):
        out[k] = base[k] + factor * other[k]


def find_entries(starts: Indices, columns: Indices, cells: Indices) -> Indices:
    """Where in the compressed rows each entry of each cell's matrix goes."""
    count, nodes = cells.shape
    entries = np.empty((count, nodes * nodes), dtype=np.uint32)
    for cell in range(count):
        for i in range(nodes):
            for j in range(nodes):
                entry = starts[cells[cell, i]]
                while columns[entry] != cells[cell, j]:
                    entry += 1
                entries[cell, i * nodes + j] = entry
    return entries


@functools.cache
def cell_tensor_adder(nodes: int) -> Callable[..., None]:
    """With the count of nodes fixed at compilation, the inner loops unroll."""
    pairs = nodes * nodes

    def add_cell_tensors(
        values: Floats, entries: Indices, cells: Indices, sizes: Floats, tensor: Floats, f: Floats
    ) -> None:
        local = np.empty(pairs)
        for cell in range(len(cells)):
            for pair in range(pairs):
                local[pair] = 0.0
            for node in range(nodes):
                weight = sizes[cell] * f[cells[cell, node]]
                for pair in range(pairs):
                    local[pair] += weight * tensor[node * pairs + pair]
            for pair in range(pairs):
                values[entries[cell, pair]] += local[pair]

    return add_cell_tensors
