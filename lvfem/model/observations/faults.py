"""Records that cannot be used. They are reported by line, and skipped only if the case says so."""

import numpy as np

from lvfem.arrays import Indices
from lvfem.errors import InputError, count

_MOST_LINES = 5


def sound_records(
    faults: dict[str, np.ndarray], file: str, lines: Indices, may_skip: bool, notes: list[str]
) -> np.ndarray:
    """Which records have no fault. `faults` says which have each, by the words for it."""
    is_sound = np.ones(len(lines), dtype=bool)
    sentences = []
    for fault, has_it in faults.items():
        found = lines[has_it & is_sound].tolist()
        is_sound &= ~has_it
        if found:
            listed = ", ".join(map(str, found[:_MOST_LINES]))
            more = f" and {len(found) - _MOST_LINES:,} more" if len(found) > _MOST_LINES else ""
            sentences.append(f"line{'s' * (len(found) > 1)} {listed}{more}: {fault}")
    if not is_sound.any():
        raise InputError(f"{file} has no record that can be used. {' '.join(sentences)}".strip())
    if sentences and not may_skip:
        raise InputError(
            f"{file}, {' Also '.join(sentences)} "
            "Mend that, or give skip = true to leave such records out."
        )
    if sentences:
        skipped = count(int((~is_sound).sum()), "record")
        notes.append(f"{file}: skipped {skipped} of {len(lines):,}, at {' Also '.join(sentences)}")
    return is_sound
