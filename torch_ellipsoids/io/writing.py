"""`export`: choose a writer by the file's extension."""

import math
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np

from ..arrays import Array, as_float64
from ..characterization import Sample, Structure, Target
from ..errors import InputError
from ..functional.voxels import voxelize
from ..meshing import surface_mesh
from ..nn import Ellipsoids
from .atomic import Writer, write_files
from .images import write_npy, write_tiff
from .structure_json import write_structure
from .target_npz import write_target

IMAGE_WRITERS = {".npy": write_npy, ".tif": write_tiff, ".tiff": write_tiff}
DEFAULT_RESOLUTION = 128
# An image is built in memory, one byte a voxel.
MAX_VOXELS = 2048**3


def _image(structure: Structure, resolution: int) -> Array:
    if not isinstance(resolution, Integral) or resolution < 1:
        raise InputError(f"--resolution must be a positive whole number; got {resolution!r}")
    box = as_float64(structure.ellipsoids.box)
    shape = tuple(int(n) for n in np.maximum(np.round(box / box.max() * resolution), 1))
    if math.prod(shape) > MAX_VOXELS:
        raise InputError(f"--resolution {resolution} gives more than 2048^3 voxels; lower it")
    return voxelize(*structure.ellipsoids.geometry(), shape, structure.periodic)


def writer(
    content: Ellipsoids | Sample | Target,
    path: Path,
    resolution: int | None = None,
    mesh_size: float | None = None,
) -> Writer:
    """What writes `content` in the format that `path` names."""
    suffix = path.suffix.lower()
    if resolution is not None and suffix not in IMAGE_WRITERS:
        raise InputError(f"--resolution applies to {', '.join(IMAGE_WRITERS)}, not to {path.name}")
    if mesh_size is not None and suffix != ".stl":
        raise InputError(f"--mesh-size applies to .stl, not to {path.name}")
    if isinstance(content, Target):
        if suffix != ".npz":
            raise InputError(f"a target holds no positions, and is saved as .npz; got {path.name}")
        return partial(write_target, content)
    structure = Structure(content) if isinstance(content, Ellipsoids) else content
    if not isinstance(structure, Structure):
        kind = type(content).__name__
        raise InputError(f"only ellipsoids or a target can be exported, not a {kind}")
    if not all(tensor.isfinite().all() for tensor in structure.ellipsoids.geometry()):
        raise InputError(f"cannot write {path}: the ellipsoids hold NaN or infinity")
    if suffix == ".json":
        return partial(write_structure, structure)
    if suffix == ".stl":
        return partial(surface_mesh(structure.ellipsoids, mesh_size).export, file_type="stl")
    if suffix in IMAGE_WRITERS:
        image = _image(structure, DEFAULT_RESOLUTION if resolution is None else resolution)
        return partial(IMAGE_WRITERS[suffix], image)
    known = ", ".join([".json", ".stl", *IMAGE_WRITERS])
    raise InputError(f"cannot write {path}: its extension must be one of {known}")


def export(
    content: Ellipsoids | Sample | Target,
    path: str | PathLike[str],
    *,
    resolution: int | None = None,
    mesh_size: float | None = None,
) -> None:
    """Write ellipsoids (.json, .stl, .npy, .tif) or a target (.npz); the extension decides.

    `resolution` is the number of voxels along the cell's longest side (default 128), and
    `mesh_size` the longest edge of a triangle. An earlier file survives any failure.
    """
    write_files({Path(path): writer(content, Path(path), resolution, mesh_size)})
