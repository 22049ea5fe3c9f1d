"""Reading a drawing of a habitat.

Pillow reads it, and not GDAL, so that it is turned as the user's picture viewer turns it.
"""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from lvfem.errors import InputError

_HALFWAY = 128
"""The middle of the 256 levels of grey, and of opacity."""


def read_drawing(path: Path, invert: bool, as_shown: bool = True) -> tuple[np.ndarray, str]:
    """Which pixels are habitat, and the rule for that in words. A GIS does not turn a picture."""
    try:
        grey, opacity = _read_levels(path, as_shown)
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(
            f"it cannot be read as a picture ({str(error)[:200]}). Save it again as a PNG."
        ) from None
    is_dark = grey < _HALFWAY
    is_opaque = opacity >= _HALFWAY
    if not invert:
        return is_dark & is_opaque, "the dark, opaque pixels"
    is_light = ~is_dark & is_opaque
    if is_light.any():
        return is_light, "the light, opaque pixels"
    return ~is_opaque, "the transparent pixels"


def _read_levels(path: Path, as_shown: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's grey and opacity, from 0 to 255."""
    with (
        warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
        Image.open(path) as stored,
    ):
        picture = ImageOps.exif_transpose(stored) if as_shown else stored
        if picture.mode.startswith("I"):
            # Pillow would clip 16 bits to 8, and not scale them.
            picture = Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
        grey, opacity = picture.convert("RGBA").convert("LA").split()
        return np.asarray(grey), np.asarray(opacity)
