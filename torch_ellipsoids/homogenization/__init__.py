"""Effective properties: one solver, and each physics as data."""

from .conduction import homogenize
from .evaluation import properties
from .materials import Material
from .outcome import Properties

__all__ = ["Material", "Properties", "homogenize", "properties"]
