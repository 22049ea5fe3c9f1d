"""Opens the results beside this file in ParaView, with the species' colours blended.

In ParaView:  paraview --script=paraview_view.py     or View > Python Shell > Run Script
To a file:    pvpython paraview_view.py PICTURE.png

ParaView's own Python runs it, so it imports nothing from lvfem.
"""

import csv
import inspect
import json
import sys
from pathlib import Path

from paraview import simple

BLEND = """
import numpy as np
densities = np.array([np.maximum(inputs[0].PointData[name], 0) for name in names])
shares = densities / np.array(peaks)[:, None]
blended = shares.T @ np.array(colours) / np.maximum(shares.sum(axis=0), 1)[:, None]
output.PointData.append(np.rint(blended).astype(np.uint8), "blended colours")
"""


def show() -> None:
    """Sets up the view, in a function because ParaView's filters overwrite global names."""
    picture = sys.argv[-1]
    # ParaView does not always set __file__.
    folder = Path(globals().get("__file__") or inspect.stack()[0].filename).absolute().parent
    if not (folder / "run.json").exists():
        folder = Path.cwd()
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    with (folder / "totals.csv").open(encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table))
    names = [species["name"] for species in record["species"]]
    colours = [list(bytes.fromhex(species["colour"][1:])) for species in record["species"]]
    # ParaView may have put a function of its own in the place of max.
    maxima = [sorted(float(row[f"{name}_max"]) for row in rows) for name in names]
    peaks = [series[-1] or 1.0 for series in maxima]

    solution = simple.Xdmf3ReaderT(
        registrationName="solution", FileName=[str(folder / "solution.xdmf")]
    )
    blended = simple.ProgrammableFilter(registrationName="blended", Input=solution, CopyArrays=1)
    blended.Script = f"names, colours, peaks = {names!a}, {colours}, {peaks}\n{BLEND}"
    scene = simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.GoToLast()

    view = simple.GetActiveViewOrCreate("RenderView")
    display = simple.Show(blended, view)
    display.ColorArrayName = ["POINTS", "blended colours"]
    display.MapScalars = 0
    if len(record["extent"]) < 3:
        view.InteractionMode = "2D"
        display.Ambient = 1
        display.Diffuse = 0
        display.LineWidth = 20
    simple.ResetCamera(view)
    simple.Render(view)
    if picture.endswith(".png"):
        simple.SaveScreenshot(picture, view)


show()
