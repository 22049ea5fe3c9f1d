"""Which frames are drawn, and which density gets a species' full colour."""

from collections.abc import Iterable, Sequence

import numpy as np

from lvfem.arrays import Floats

MOST_PICTURES_UNASKED = 12
"""Two rows of the overview."""


def evenly_spread[T](items: Sequence[T], most: int) -> list[T]:
    """Up to `most` of the items, at equal distances, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[place] for place in places.round().astype(int)]


def frames_to_draw(saved: Sequence[float], chosen: Sequence[float]) -> list[int]:
    """The indices of the chosen times among the saved ones, or without any, of up to a dozen."""
    wanted = set(chosen)
    picked = [index for index, time in enumerate(saved) if time in wanted]
    return picked or evenly_spread(range(len(saved)), MOST_PICTURES_UNASKED)


def colour_peaks(maxima: Iterable[Floats]) -> Floats:
    """The density at which each species has its full colour: its highest at any output time.

    It does not depend on the frames that are drawn, so a colour means the same in all the
    pictures and films of a run. The script for ParaView, which stands alone, follows this rule too.
    """
    return np.array([series.max() for series in maxima])
