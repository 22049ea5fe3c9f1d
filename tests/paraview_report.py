"""For ParaView's pvpython: prints, as JSON, what each XDMF reader finds in each file given."""

import json
import sys
from pathlib import Path

from paraview import servermanager, simple

READERS = {"Xdmf3ReaderT": "FileName", "Xdmf3ReaderS": "FileName", "XDMFReader": "FileNames"}


def grids_in(data):
    if data.IsA("vtkMultiBlockDataSet"):
        return [
            grid for k in range(data.GetNumberOfBlocks()) for grid in grids_in(data.GetBlock(k))
        ]
    return [data]


def describe(grid):
    fields = grid.GetPointData()
    arrays = [fields.GetArray(k) for k in range(fields.GetNumberOfArrays())]
    return {
        "points": grid.GetNumberOfPoints(),
        "cells": grid.GetNumberOfCells(),
        "fields": {
            array.GetName(): [array.GetDataTypeAsString(), *array.GetRange()] for array in arrays
        },
    }


def read(kind, path):
    reader = getattr(simple, kind)(**{READERS[kind]: [str(Path(path).resolve())]})
    reader.UpdatePipelineInformation()
    times = reader.TimestepValues
    frames = []
    for time in [times] if isinstance(times, float) else list(times):
        reader.UpdatePipeline(time)
        frames.append(
            {
                "time": time,
                "grids": [describe(grid) for grid in grids_in(servermanager.Fetch(reader))],
            }
        )
    return frames


print(json.dumps({path: {kind: read(kind, path) for kind in READERS} for path in sys.argv[1:]}))
