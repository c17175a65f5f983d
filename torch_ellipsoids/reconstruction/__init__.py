"""From descriptors to a periodic cell of ellipsoids."""

from .monitor import Progress
from .pipeline import reconstruct
from .result import Result
from .settings import Settings
from .validity import separate

__all__ = ["Progress", "Result", "Settings", "reconstruct", "separate"]
