"""An ensemble as a `torch.utils.data.Dataset`."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch.utils.data import Dataset

from ..characterization import Structure
from ..errors import InputError
from ..io import load
from ..io.results import STRUCTURE, SUMMARY
from ..io.text import read_json
from ..nn import Ellipsoids, Geometry
from .folder import finished


class CellDataset(Dataset):
    """The finished cells of one or more ensembles' folders.

    An item is a `Geometry`, padded to the largest count and masked, so a plain `DataLoader` makes
    batches that every layer takes. With `transform`, an item is `transform(ellipsoids)` instead.
    """

    def __init__(
        self, *folders: str | PathLike[str], transform: Callable[[Ellipsoids], Any] | None = None
    ) -> None:
        self.folders = [path for folder in folders for path in finished(Path(folder)).values()]
        if not self.folders:
            raise InputError(f"no finished realization is in {', '.join(map(str, folders))}")
        self.summaries = [read_json(path / SUMMARY) for path in self.folders]
        self.transform = transform
        self._count = max(summary["count"] for summary in self.summaries)

    def __len__(self) -> int:
        return len(self.folders)

    def ellipsoids(self, index: int) -> Ellipsoids:
        structure = load(self.folders[index] / STRUCTURE)
        if not isinstance(structure, Structure):
            raise InputError(f"{self.folders[index] / STRUCTURE} holds no structure")
        return structure.ellipsoids

    def __getitem__(self, index: int) -> Any:
        cell = self.ellipsoids(index).requires_grad_(False)
        if self.transform:
            return self.transform(cell)
        rows = torch.arange(self._count)
        centers, semi_axes, rotations = (values[rows % len(cell)] for values in cell.geometry()[:3])
        return Geometry(centers, semi_axes, rotations, cell.box, rows < len(cell))
