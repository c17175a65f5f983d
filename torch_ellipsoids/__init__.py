"""Periodic cells of non-overlapping ellipsoids that match a material's descriptors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, MeshError, NoValidCellError, ReconstructionWarning

if TYPE_CHECKING:
    from . import functional, meshing, nn
    from .analysis import Comparison, compare
    from .characterization import (
        Bodies,
        Correlation,
        Sample,
        Scan,
        Structure,
        Target,
        characterize,
        from_karambola,
        population,
    )
    from .io import export, load
    from .nn import ContactPenalty, Ellipsoids, FourierS2, MinkowskiFunctionals
    from .reconstruction import Result, Settings, reconstruct

__version__ = "0.1.0"

__all__ = [
    "Bodies",
    "Comparison",
    "ContactPenalty",
    "Correlation",
    "Ellipsoids",
    "FourierS2",
    "InputError",
    "MeshError",
    "MinkowskiFunctionals",
    "NoValidCellError",
    "ReconstructionWarning",
    "Result",
    "Sample",
    "Scan",
    "Settings",
    "Structure",
    "Target",
    "characterize",
    "compare",
    "export",
    "from_karambola",
    "functional",
    "load",
    "meshing",
    "nn",
    "population",
    "reconstruct",
]

_PARTS = "functional", "nn", "characterization", "analysis", "reconstruction", "meshing", "io"


def __getattr__(name: str) -> Any:
    """Import on first use: torch takes seconds to load, and `--help` should not wait for it."""
    if name in _PARTS:
        return import_module(f".{name}", __name__)
    if name in __all__:
        for part in _PARTS:
            module = import_module(f".{part}", __name__)
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
