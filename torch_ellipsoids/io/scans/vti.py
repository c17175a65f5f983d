"""VTK's ImageData, with its values on the cells, as DAMASK has them, or on the points."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...extras import require
from ..limits import check_image
from ..options import Options
from .arrays import choose
from .volume import Volume, aligned


def read_vti(path: Path, options: Options) -> Volume:
    reader = require("vtkmodules.vtkIOXML", "vtk", "reading .vti").vtkXMLImageDataReader()
    to_numpy = require("vtkmodules.util.numpy_support", "vtk", "reading .vti").vtk_to_numpy
    faults: list[str] = []

    def note(_: Any, event: str) -> None:
        faults.append(event)

    def run(step: Any) -> None:
        step()
        if faults:
            raise InputError("it is truncated or damaged, or holds no ImageData")

    # VTK prints its errors and carries on, unless someone listens for them.
    listener = require("vtkmodules.vtkCommonCore", "vtk", "reading .vti").vtkCallbackCommand()
    reader.SetParserErrorObserver(listener)
    for speaker in (reader, reader.GetExecutive()):
        speaker.AddObserver("ErrorEvent", note)
    reader.SetFileName(str(path))
    run(reader.UpdateInformation)
    extent = reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT())
    points = np.diff(np.array(extent, np.int64))[::2] + 1
    on_cells = [reader.GetCellArrayName(k) for k in range(reader.GetNumberOfCellArrays())]
    on_points = [reader.GetPointArrayName(k) for k in range(reader.GetNumberOfPointArrays())]
    name = choose(
        on_cells + on_points, options.dataset or ("material" if "material" in on_cells else None)
    )
    check_image(shape := (points - (name in on_cells)).tolist(), 1)
    run(reader.Update)
    grid = reader.GetOutput()
    values = to_numpy(
        (grid.GetCellData() if name in on_cells else grid.GetPointData()).GetArray(name)
    )
    if values.ndim != 1:
        raise InputError(f"its array {name} has several values a voxel")
    directions = np.reshape(grid.GetDirectionMatrix().GetData(), (3, 3)) * grid.GetSpacing()
    return aligned(values.reshape(shape, order="F"), directions.T, None)
