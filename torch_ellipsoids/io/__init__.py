"""Files in and out: one module for each format, behind `load` and `export`."""

from .reading import load, load_materials
from .writing import export

__all__ = ["export", "load", "load_materials"]
