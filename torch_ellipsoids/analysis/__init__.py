"""How well one structure stands in for another."""

from .comparison import Comparison, compare
from .homogenization import homogenize

__all__ = ["Comparison", "compare", "homogenize"]
