"""How well one structure stands in for another."""

from .comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
