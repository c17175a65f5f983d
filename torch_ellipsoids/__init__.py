"""Periodic cells of non-overlapping ellipsoids that match a material's descriptors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, MeshError, NoValidCellError, ReconstructionWarning

if TYPE_CHECKING:
    from . import functional, meshing, nn
    from .analysis import Comparison, compare, homogenize
    from .characterization import (
        Bodies,
        Correlation,
        Outlines,
        Sample,
        Scan,
        Sections,
        Structure,
        Target,
        characterize,
        from_karambola,
        population,
    )
    from .ensembles import CellDataset, ensemble
    from .homogenization import Material, Properties, properties
    from .io import export, load, load_materials
    from .nn import (
        ClusterCorrelation,
        ContactPenalty,
        CrossS2,
        DirectionalS2,
        Ellipsoids,
        FourierS2,
        FunctionalDistance,
        Geometry,
        MinkowskiFunctionals,
        OrientationTensor,
        RadialS2,
        Voxelizer,
    )
    from .reconstruction import Progress, Result, Settings, reconstruct, separate
    from .report import Report, plots

__version__ = "0.2.0"

__all__ = [
    "Bodies",
    "CellDataset",
    "ClusterCorrelation",
    "Comparison",
    "ContactPenalty",
    "Correlation",
    "CrossS2",
    "DirectionalS2",
    "Ellipsoids",
    "FourierS2",
    "FunctionalDistance",
    "Geometry",
    "InputError",
    "Material",
    "MeshError",
    "MinkowskiFunctionals",
    "NoValidCellError",
    "OrientationTensor",
    "Outlines",
    "Progress",
    "Properties",
    "RadialS2",
    "ReconstructionWarning",
    "Report",
    "Result",
    "Sample",
    "Scan",
    "Sections",
    "Settings",
    "Structure",
    "Target",
    "Voxelizer",
    "characterize",
    "compare",
    "ensemble",
    "export",
    "from_karambola",
    "functional",
    "homogenize",
    "load",
    "load_materials",
    "meshing",
    "nn",
    "plots",
    "population",
    "properties",
    "reconstruct",
    "separate",
]

# Each part imports only from those before it.
_PARTS = (
    "functional",
    "shapes",
    "nn",
    "characterization",
    "homogenization",
    "analysis",
    "reconstruction",
    "meshing",
    "io",
    "report",
    "ensembles",
)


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
