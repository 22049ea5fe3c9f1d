"""Checks the spiral at t = 10 against the reference: its totals, and the colours of its picture."""

import json
import sys
from pathlib import Path

import numpy as np
from PIL import Image

folder = Path(sys.argv[1])
expected = json.loads(Path(sys.argv[2]).read_text())["spiral"]["mean"]["10"]

means = np.loadtxt(folder / "totals.csv", delimiter=",", skiprows=1)[-1, 1::3] / 16
np.testing.assert_allclose(means, expected, atol=1e-4, rtol=0)

(picture,) = (folder / "pictures").glob("*_t10.png")
pixels = np.array(Image.open(picture).convert("RGB"), dtype=int).reshape(-1, 3)
red, green, blue = np.bincount(pixels[np.ptp(pixels, axis=1) > 60].argmax(axis=1), minlength=3)
shares = np.array([green, blue, red]) / (red + green + blue)
np.testing.assert_allclose(shares, expected, atol=0.02, rtol=0)
print(
    f"Means {means.round(5)} and coloured areas {shares.round(3)} match the reference, {expected}."
)
