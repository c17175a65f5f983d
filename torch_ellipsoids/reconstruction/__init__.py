"""From descriptors to a periodic cell of ellipsoids."""

from .pipeline import reconstruct
from .result import Result
from .settings import Settings

__all__ = ["Result", "Settings", "reconstruct"]
