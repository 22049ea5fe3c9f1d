"""How large a run will be, before anything is built."""

import math
from dataclasses import dataclass

from lvfem.habitat.base import SIMPLICES, HabitatSummary
from lvfem.model.community import Community
from lvfem.model.method import Method

# Fitted to peak memory, which `benchmarks/run.py memory` prints beside this estimate.
_BYTES_PER_RANK = 330e6
_BYTES_PER_MATRIX_ENTRY = 64
_BYTES_PER_ENTRY_IF_MOSTLY_ZERO = 20
_BYTES_PER_CELL_ENTRY = 8
_BYTES_PER_CELL = 250
_VECTORS_PER_SPECIES = 6
MOST_ENTRIES_PER_RANK = 2**31 - 1


@dataclass(frozen=True)
class Size:
    nodes: int
    unknowns: int
    matrix_entries: int
    memory: float
    """Bytes, over all ranks."""

    @property
    def frame_bytes(self) -> int:
        return 8 * self.unknowns


def estimate_size(
    summary: HabitatSummary, method: Method, community: Community, ranks: int
) -> Size:
    dimension, degree = summary.dimension, method.degree
    nodes = summary.node_count(degree)
    per_cell = (degree + 1) ** dimension
    neighbours = (degree + 2) ** dimension
    if summary.cell_type in SIMPLICES:
        per_cell = math.comb(degree + dimension, dimension)
        neighbours = per_cell + (4 if dimension == 2 else 8 + 3 * degree)
    entries = nodes * neighbours
    own_matrices = sum(
        one.movement.diffusion.varies_in_space or bool(one.movement.losses) for one in community
    )
    # Each is held once by itself, and once packed for the kernels.
    fields = 2 * sum(term.varies_in_space for term in community.reaction.terms)
    drops_zeros = (
        method.lumped
        and summary.cell_sides is not None
        and summary.cell_type not in SIMPLICES
        and degree > 1
    )
    per_entry = _BYTES_PER_ENTRY_IF_MOSTLY_ZERO if drops_zeros else _BYTES_PER_MATRIX_ENTRY
    memory = (
        ranks * _BYTES_PER_RANK
        + entries * (per_entry + 8 * own_matrices)
        + summary.cell_count * (_BYTES_PER_CELL + _BYTES_PER_CELL_ENTRY * per_cell**2)
        + nodes * 8 * (_VECTORS_PER_SPECIES * len(community) + fields)
    )
    return Size(nodes, nodes * len(community), entries, memory)
