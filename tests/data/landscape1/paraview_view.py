"""Opens the results beside this file in ParaView, with the species' colours blended as in the pictures.

In ParaView:  paraview --script=paraview_view.py     or View > Python Shell > Run Script
To a file:    pvpython paraview_view.py PICTURE.png
"""

import csv
import inspect
import json
import sys
from pathlib import Path

from paraview import simple

BLEND = """
import numpy as np
shares = np.array([np.maximum(inputs[0].PointData[name], 0) / peak for name, peak in zip(names, peaks)])
blended = shares.T @ np.array(colours) / np.maximum(shares.sum(axis=0), 1)[:, None]
output.PointData.append(np.rint(blended).astype(np.uint8), "blended colours")
"""


def show() -> None:
    """In a function, since ParaView's filters overwrite a script's global names."""
    picture = sys.argv[-1]
    # ParaView does not always set __file__.
    folder = Path(globals().get("__file__") or inspect.stack()[0].filename).absolute().parent
    if not (folder / "run.json").exists():
        folder = Path.cwd()
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    with (folder / "totals.csv").open(encoding="utf-8", newline="") as table:
        columns = list(zip(*list(csv.reader(table))[1:], strict=False))
    names = [one["name"] for one in record["species"]]
    colours = [list(bytes.fromhex(one["colour"][1:])) for one in record["species"]]
    peaks = [sorted(map(float, column))[-1] or 1.0 for column in columns[3::3]]

    solution = simple.Xdmf3ReaderT(registrationName="solution", FileName=[str(folder / "solution.xdmf")])
    blended = simple.ProgrammableFilter(registrationName="blended", Input=solution, CopyArrays=1)
    blended.Script = f"names, colours, peaks = {names!a}, {colours}, {peaks}\n{BLEND}"
    scene = simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.GoToLast()

    view = simple.GetActiveViewOrCreate("RenderView")
    display = simple.Show(blended, view)
    display.ColorArrayName, display.MapScalars = ["POINTS", "blended colours"], 0
    if len(record["extent"]) < 3:
        view.InteractionMode, display.Ambient, display.Diffuse, display.LineWidth = "2D", 1, 0, 20
    simple.ResetCamera(view)
    simple.Render(view)
    if picture.endswith(".png"):
        simple.SaveScreenshot(picture, view)


show()
