"""Checks the spiral's totals and its picture's colours at t = 10 against the reference."""

import json
import sys
from pathlib import Path

import numpy as np
from PIL import Image

folder = Path(sys.argv[1])
expected = json.loads(Path(sys.argv[2]).read_text())["spiral"]["mean"]["10"]

area = 16
last_row = np.genfromtxt(folder / "totals.csv", delimiter=",", names=True)[-1]
means = np.array([last_row[f"{name}_total"] for name in ("u1", "u2", "u3")]) / area
np.testing.assert_allclose(means, expected, atol=1e-4, rtol=0)

(picture,) = (folder / "pictures").glob("*_t10.png")
pixels = np.array(Image.open(picture).convert("RGB"), dtype=int).reshape(-1, 3)
coloured = pixels[np.ptp(pixels, axis=1) > 60]
red, green, blue = np.bincount(coloured.argmax(axis=1), minlength=3)
shares = np.array([green, blue, red]) / (red + green + blue)
np.testing.assert_allclose(shares, expected, atol=0.02, rtol=0)
print(
    f"Means {means.round(5)} and coloured areas {shares.round(3)} match the reference, {expected}."
)
