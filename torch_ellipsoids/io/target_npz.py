"""The target file: descriptors as a `.npz` of plain arrays, with no pickled object."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch

from ..arrays import Array
from ..characterization import Target
from ..characterization.correlation import Covariance, Spectrum
from ..characterization.gaps import GAP_LEVELS
from ..errors import InputError
from ..functional import Functionals
from .versions import check_format

FORMAT, VERSION = "torch-ellipsoids-target", 1


def _entry(
    data: Mapping[str, Array], key: str, shape: tuple[int, ...], positive: bool = False
) -> Array:
    """A finite float64 entry of this shape, in which -1 stands for any size but zero."""
    if key not in data:
        raise InputError(f'the target has no "{key}"')
    values = np.array(data[key], float)
    sizes = zip(values.shape, shape, strict=False)
    if (
        values.ndim != len(shape)
        or not values.size
        or any(want not in (n, -1) for n, want in sizes)
    ):
        raise InputError(f'"{key}" must have shape {shape}; got {values.shape}')
    if not np.isfinite(values).all() or (positive and (values <= 0).any()):
        raise InputError(f'"{key}" must be finite{" and positive" if positive else ""}')
    return values


def _correlation(data: Mapping[str, Array], box: Array) -> Spectrum | Covariance:
    key = "spectrum" if "spectrum" in data else "covariance"
    values = _entry(data, key, (-1, -1, -1))
    if not all(side % 2 for side in values.shape[: 2 if key == "spectrum" else 3]):
        raise InputError(f'"{key}" must have an odd number of entries a side; got {values.shape}')
    if key == "spectrum":
        return Spectrum(values, box)
    return Covariance(values, _entry(data, "step", (3,), positive=True))


def read_target(path: Path) -> Target:
    """Read a target file. Unknown entries are ignored."""
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            raise InputError("it is not a .npz archive")
        stream.seek(0)
        data = np.load(stream, allow_pickle=False)
        if "format" not in data:
            raise InputError("it is not a target made by `characterize`; save a scan as .npy")
        check_format(
            data["format"].item(), data.get("version", np.array(None)).item(), FORMAT, VERSION
        )
        weights, box = _entry(data, "weights", (-1,), True), _entry(data, "box", (3,), True)
        count = len(weights)
        scalars = [_entry(data, key, (count,), key != "w200") for key in Functionals._fields[:3]]
        tensors = [_entry(data, key, (count, 3, 3)) for key in Functionals._fields[3:]]
        text = json.loads(data["text"].item()) if "text" in data else {}
        return Target(
            Functionals(*map(torch.from_numpy, scalars + tensors)),
            weights,
            float(_entry(data, "volume_fraction", (), True)),
            box,
            _correlation(data, box),
            float(_entry(data, "gap", ())) if "gap" in data else None,
            text.get("unit"),
            tuple(text.get("notes", ())),
            _entry(data, "near_pairs", GAP_LEVELS.shape) if "near_pairs" in data else None,
        )


def write_target(target: Target, stream: BinaryIO) -> None:
    entries: dict[str, Any] = {"format": FORMAT, "version": VERSION, "box": target.box}
    entries |= {key: values.numpy() for key, values in target.functionals._asdict().items()}
    entries |= {"weights": target.weights, "volume_fraction": target.volume_fraction}
    entries["text"] = json.dumps({"unit": target.unit, "notes": target.notes})
    optional = {"gap": target.gap, "near_pairs": target.near_pairs}
    entries |= {key: value for key, value in optional.items() if value is not None}
    if isinstance(target.s2, Spectrum):
        entries["spectrum"] = target.s2.values
    else:
        entries |= {"covariance": target.s2.values, "step": target.s2.step}
    np.savez(stream, **entries)
