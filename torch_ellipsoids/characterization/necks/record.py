"""How many necks a material has, how large they are, and where they point.

S2 does not see whether particles are joined. Stiffness and conductivity do.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError

# More necks than this add nothing to their distribution, so only so many are kept.
MOST_NECKS = 20_000
# The shape of each entry of a record of M necks, with -1 for M.
_NECK_ENTRIES = {
    "areas": (-1,),
    "normals": (-1, 3),
    "branches": (-1, 3),
    "radii": (-1, 2),
    "weights": (-1,),
    "particles": (),
    "surface": (),
    "volume": (),
    "idle": (3, 3),
    "shared": (),
    "spacing": (3,),
}
_POSITIVE = "areas", "radii", "weights", "particles", "surface", "volume"
_EACH_NECK = [name for name, shape in _NECK_ENTRIES.items() if -1 in shape]
NO_NECKS = tuple(np.zeros((0, *_NECK_ENTRIES[name][1:])) for name in _EACH_NECK)


@dataclass(frozen=True, eq=False, repr=False)
class Necks:
    """M necks, which may be none, and the particles among which they were found.

    Attributes:
        areas: (M,), of each neck, as seen along its normal.
        normals: (M, 3), unit vectors.
        branches: (M, 3), from one particle's centre to the other's.
        radii: (M, 2), of the balls with the two particles' volumes.
        weights: (M,), how many necks of the sample each one stands for.
        particles: how many particles the sample has, joined or not.
        surface: the area of balls with their volumes.
        volume: their summed volume.
        idle: (3, 3), the share of the necks' conductivity that is lost in knots and dead ends.
        shared: the share of that sum that is counted more than once. A scan's particles share none.
        spacing: (3,), the sides of the voxels on which the necks were measured; 0 if on none.
    """

    areas: Array
    normals: Array
    branches: Array
    radii: Array
    weights: Array
    particles: float
    surface: float
    volume: float
    idle: Array
    shared: float
    spacing: Array

    @classmethod
    def among(
        cls,
        radii: Array,
        counts: Array,
        necks: tuple[Array, ...] = NO_NECKS,
        idle: Array | float = 0.0,
        spacing: Array | float = 0.0,
    ) -> Necks:
        """`necks` are the first five attributes; each of `radii` (N,) stands for `counts`."""
        areas, normals, branches, sizes, weights = necks
        number, squares, cubes = (float(counts @ radii**power) for power in (0, 2, 3))
        totals = number, 4 * math.pi * squares, 4 * math.pi / 3 * cubes
        rest = np.zeros((3, 3)) + idle, 0.0, np.zeros(3) + spacing
        return cls(areas, normals, branches, sizes, weights, *totals, *rest)._thinned()

    @classmethod
    def pooled(cls, blocks: Iterable[Necks | None], length: float = 1.0) -> Necks | None:
        """Those of a scan's blocks together, with their lengths multiplied by `length`."""
        if not (found := [block for block in blocks if block is not None]):
            return None
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(block, name) for block in found]) for name in _EACH_NECK
        }
        for name in ("particles", "surface", "volume"):
            joined[name] = sum(getattr(block, name) for block in found)
        joined["idle"] = sum(each.idle * each.volume for each in found) / joined["volume"]
        return replace(found[0], **joined)._thinned().scaled(length)

    def _thinned(self) -> Necks:
        """At most MOST_NECKS, evenly spaced in the order of their areas."""
        if len(self) <= MOST_NECKS:
            return self
        order = np.argsort(self.areas, kind="stable")
        held = np.cumsum(self.weights[order])
        each = held[-1] / MOST_NECKS
        rows = order[np.searchsorted(held, (np.arange(MOST_NECKS) + 0.5) * each)]
        kept: dict[str, Any] = {name: getattr(self, name)[rows] for name in _EACH_NECK}
        return replace(self, **kept | {"weights": np.full(MOST_NECKS, each)})

    def scaled(self, length: float) -> Necks:
        """With every length multiplied by `length`."""
        return replace(
            self,
            areas=self.areas * length**2,
            branches=self.branches * length,
            radii=self.radii * length,
            surface=self.surface * length**2,
            volume=self.volume * length**3,
            spacing=self.spacing * length,
        )

    @property
    def coordination(self) -> float:
        """The mean number of necks on a particle."""
        return 2 * float(self.weights.sum()) / self.particles

    @property
    def contiguity(self) -> float:
        """The share of the particles' surface, taken as that of balls, that lies in necks."""
        return 2 * float(self.weights @ self.areas) / self.surface

    @property
    def width(self) -> float:
        """The mean radius of a neck over the geometric mean of its two particles'; 0 if none."""
        widths = np.sqrt(self.areas / (math.pi * self.radii.prod(1)))
        return float(np.average(widths, weights=self.weights)) if len(self) else 0.0

    @property
    def fabric(self) -> Array:
        """(3, 3): the mean of n n^T over the necks' area. A third of the identity is isotropic."""
        if not len(self):
            return np.eye(3) / 3
        shares = self.weights * self.areas / (self.weights @ self.areas)
        return (self.normals.T * shares) @ self.normals

    def entries(self) -> dict[str, Array]:
        """Plain arrays, for a file."""
        return {name: np.asarray(getattr(self, name), float) for name in _NECK_ENTRIES}

    @classmethod
    def from_entries(cls, data: Mapping[str, Array]) -> Necks:
        """The reverse of `entries`. Raises an InputError for what no measurement gives."""
        found: dict[str, Any] = {}
        data = {"spacing": np.zeros(3), **data}  # A file may leave it out.
        for name, shape in _NECK_ENTRIES.items():
            if name not in data:
                raise InputError(f'the necks have no "{name}"')
            values = np.array(data[name], float)
            wanted = tuple(np.size(data["areas"]) if n < 0 else n for n in shape)
            if values.shape != wanted:
                raise InputError(f'the necks\' "{name}" must be {wanted}; got {values.shape}')
            if not np.isfinite(values).all():
                raise InputError(f'the necks\' "{name}" must be finite')
            if name in _POSITIVE and (values <= 0).any():
                raise InputError(f'the necks\' "{name}" must be positive')
            found[name] = values if shape else float(values)
        if not 0 <= found["shared"] < 1:
            raise InputError('the necks\' "shared" must be a share, from 0 to under 1')
        if (found["spacing"] < 0).any():
            raise InputError('the necks\' "spacing" must not be negative')
        if not np.allclose(np.linalg.norm(found["normals"], axis=1), 1):
            raise InputError('the necks\' "normals" must be unit vectors')
        return cls(**found)

    def __len__(self) -> int:
        return len(self.areas)

    def __repr__(self) -> str:
        return f"Necks({self.coordination:.3g} on a particle, width={self.width:.3g})"
