"""How large a run will be, before anything is built."""

import math
from dataclasses import dataclass

from lvfem.case.mistakes import Mistakes
from lvfem.errors import describe_bytes
from lvfem.habitat.base import SIMPLICES, Habitat, HabitatSummary
from lvfem.model.community import Community
from lvfem.model.method import Method

# Fitted to peak memory, which `benchmarks/run.py memory` prints beside this estimate.
_BYTES_PER_RANK = 330e6
_BYTES_PER_MATRIX_ENTRY = 64
_BYTES_PER_ENTRY_IF_MOSTLY_ZERO = 20
_BYTES_PER_CELL_ENTRY = 8
_BYTES_PER_CELL = 250
_VECTORS_PER_SPECIES = 6
_MATRICES_IF_UNSYMMETRIC = 3

_BYTES_PER_FLOAT = 8
MOST_ENTRIES_PER_RANK = 2**31 - 1
"""The matrices have 32-bit indices."""


@dataclass(frozen=True)
class Size:
    """The estimated size of a run, over all its ranks."""

    nodes: int
    unknowns: int
    matrix_entries: int
    memory: float
    """Bytes."""

    @property
    def frame_bytes(self) -> int:
        return _BYTES_PER_FLOAT * self.unknowns


def estimate_size(
    summary: HabitatSummary, method: Method, community: Community, ranks: int
) -> Size:
    """The size of a run on this many ranks."""
    nodes = summary.node_count(method.degree)
    nodes_per_cell, entries_per_row = _stencil(summary, method.degree)
    entries = nodes * entries_per_row

    bytes_per_entry = _BYTES_PER_MATRIX_ENTRY
    if _is_mostly_zero(summary, method):
        bytes_per_entry = _BYTES_PER_ENTRY_IF_MOSTLY_ZERO
    for species in community:
        movement = species.movement
        if not movement.is_symmetric:
            bytes_per_entry += _MATRICES_IF_UNSYMMETRIC * _BYTES_PER_FLOAT
        elif movement.diffusion.varies_in_space or movement.losses:
            bytes_per_entry += _BYTES_PER_FLOAT

    # Each field is held once by itself, and once packed for the kernels.
    fields = [term for term in community.nodal_reaction.terms if term.varies_in_space]
    vectors = _VECTORS_PER_SPECIES * len(community) + 2 * len(fields)
    memory = (
        ranks * _BYTES_PER_RANK
        + entries * bytes_per_entry
        + summary.cell_count * (_BYTES_PER_CELL + _BYTES_PER_CELL_ENTRY * nodes_per_cell**2)
        + nodes * vectors * _BYTES_PER_FLOAT
    )
    return Size(nodes, nodes * len(community), entries, memory)


def check_fits(size: Size, habitat: Habitat, ranks: int, memory: float, mistakes: Mistakes) -> None:
    """Refuses a run that is too large for its ranks. With infinite memory, any size passes."""
    refinement = habitat.refined()
    key = refinement.key if refinement else ("habitat",)
    if size.memory > memory:
        mistakes.add(
            key,
            f"{size.unknowns:,} unknowns need about {describe_bytes(size.memory)} of memory, and "
            f"there is {describe_bytes(memory)}. Use fewer cells or a lower degree, or more "
            "machines.",
        )
    elif size.matrix_entries > MOST_ENTRIES_PER_RANK * ranks and math.isfinite(memory):
        needed = size.matrix_entries // MOST_ENTRIES_PER_RANK + 1
        mistakes.add(
            key, f"the matrices are too large for 32-bit indices. Use at least {needed} ranks."
        )


def _stencil(summary: HabitatSummary, degree: int) -> tuple[int, int]:
    """The nodes of a cell, and the mean entries in a row of a matrix."""
    dimension = summary.dimension
    if summary.cell_type not in SIMPLICES:
        return (degree + 1) ** dimension, (degree + 2) ** dimension
    nodes_per_cell = math.comb(degree + dimension, dimension)
    # At degree 1, this makes the 7 and the 15 entries of a box that is cut into simplices.
    in_other_cells = 4 if dimension == 2 else 8 + 3 * degree
    return nodes_per_cell, nodes_per_cell + in_other_cells


def _is_mostly_zero(summary: HabitatSummary, method: Method) -> bool:
    """Whether nodes couple only along grid lines, as with lumping on equal rectangles."""
    has_equal_rectangles = summary.cell_sides is not None and summary.cell_type not in SIMPLICES
    return has_equal_rectangles and method.lumped and method.degree > 1
