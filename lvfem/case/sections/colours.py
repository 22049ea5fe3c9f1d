"""The colours of the species."""

import colorsys

from PIL import ImageColor

from lvfem.case.mistakes import Key, Mistakes, shown
from lvfem.errors import nearest

_PALETTE = (
    "lime",
    "blue",
    "red",
    "gold",
    "magenta",
    "cyan",
    "darkorange",
    "white",
    "darkviolet",
    "sienna",
)
_GOLDEN_SECTION = 0.618034
"""Of a turn. Hues that are this far apart stay well spread, however many there are."""


def read_colour(given: str | None, index: int, key: Key, mistakes: Mistakes) -> str:
    """The colour of the species at this index, as a code such as "#b22222"."""
    if given is None and index >= len(_PALETTE):
        return _beyond_palette(index)
    name = _PALETTE[index] if given is None else given
    try:
        channels = ImageColor.getrgb(name)[:3]
    except ValueError:
        match = nearest(name, ImageColor.colormap)
        advice = 'Give a CSS name, or a code such as "#b22222".'
        if match:
            advice = f'Did you mean "{match}"?'
        mistakes.add(key, f"there is no colour {shown(given)}. {advice}")
        return "#000000"
    # As in CSS, rgb(300, 0, 0) is full red.
    return "#" + bytes(min(channel, 255) for channel in channels).hex()


def _beyond_palette(index: int) -> str:
    hue = index * _GOLDEN_SECTION % 1
    saturation = 0.45 + 0.25 * (index % 3)
    channels = colorsys.hsv_to_rgb(hue, saturation, 0.95)
    return "#" + bytes(round(255 * channel) for channel in channels).hex()
