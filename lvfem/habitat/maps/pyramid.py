"""The lowest and highest pixel of any rectangle, in a fixed number of look-ups."""

import numpy as np

from lvfem.arrays import Indices

_BLOCKS = 4
"""A rectangle is covered by up to this many blocks along each side. More are tighter and slower."""


class Pyramid:
    """The extremes of an image over aligned blocks of 1, 2, 4, ... pixels along a side.

    It takes two thirds as much memory again as the image.
    """

    def __init__(self, image: np.ndarray) -> None:
        self._levels = [(image, image)]
        lowest = highest = image
        while max(lowest.shape) > 1:
            lowest = _halved(lowest, np.minimum)
            highest = _halved(highest, np.maximum)
            self._levels.append((lowest, highest))

    def extremes(self, first: Indices, last: Indices) -> tuple[np.ndarray, np.ndarray]:
        """Limits of the pixels from `first` to `last`, each of which is a column over a row.

        They are exact up to `_BLOCKS` pixels along each side. A larger rectangle is widened to
        whole blocks, which are no more than half as long as its longer side.
        """
        span = np.maximum(*(last - first))
        # The least level whose blocks, of 2^level pixels, are at least span / (_BLOCKS - 1) long.
        _, levels = np.frexp((np.maximum(span, 1) - 1) // (_BLOCKS - 1))
        lowest = np.empty(len(span), dtype=self._levels[0][0].dtype)
        highest = np.empty_like(lowest)
        for level in np.flatnonzero(np.bincount(levels)).tolist():
            chosen = np.flatnonzero(levels == level)
            lowest[chosen], highest[chosen] = self._over_blocks(
                level, first[:, chosen] >> level, last[:, chosen] >> level
            )
        return lowest, highest

    def _over_blocks(
        self, level: int, first: Indices, last: Indices
    ) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = self._levels[level]
        width, height = (last - first).max(axis=1) + 1
        columns = np.minimum(first[0] + np.arange(width)[:, None], last[0])
        rows = np.minimum(first[1] + np.arange(height)[:, None], last[1])
        blocks = (rows[:, None] * lows.shape[1] + columns).reshape(width * height, -1)
        return lows.take(blocks).min(axis=0), highs.take(blocks).max(axis=0)


def _halved(image: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    """The extreme of each block of 2 × 2. A last odd row or column is a block's only one."""
    height, width = image.shape
    rows = image[::2].copy()
    extreme(rows[: height // 2], image[1::2], out=rows[: height // 2])
    blocks = rows[:, ::2].copy()
    extreme(blocks[:, : width // 2], rows[:, 1::2], out=blocks[:, : width // 2])
    return blocks
