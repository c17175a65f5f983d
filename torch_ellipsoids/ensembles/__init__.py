"""Many cells of one material: made in parallel, resumed, and read as a dataset."""

from .dataset import CellDataset
from .running import ensemble

__all__ = ["CellDataset", "ensemble"]
