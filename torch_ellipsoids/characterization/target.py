"""The descriptors that a reconstruction is asked to match."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..functional import Functionals
from .correlation import Covariance, Spectrum


@dataclass(frozen=True, eq=False, repr=False)
class Target:
    """A material's descriptors. It holds no positions of particles.

    Attributes:
        functionals: the Minkowski functionals of the N particles that were measured, in float64.
        weights: (N,), how many particles of the sample each one stands for.
        volume_fraction: of the whole sample, unmeasured particles included.
        box: the sample's three sides.
        s2: a `Spectrum` for a periodic sample, else a `Covariance`.
        gap: the smallest distance between two surfaces, where that is known.
        unit: the name of the unit of length.
        notes: what was decided on the way, in words.
        near_pairs: pairs per particle that are closer than each of `gaps.GAP_LEVELS`, where known.
    """

    functionals: Functionals
    weights: Array
    volume_fraction: float
    box: Array
    s2: Spectrum | Covariance
    gap: float | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()
    near_pairs: Array | None = None

    @property
    def feature_size(self) -> float:
        """Three times the inclusions' volume over their area: the radius, for equal spheres."""
        volumes, areas = (self.weights * values.numpy() for values in self.functionals[:2])
        return float(volumes.sum() / areas.sum())

    @property
    def periodic(self) -> bool:
        return isinstance(self.s2, Spectrum)

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        sides = ", ".join(f"{side:g}" for side in self.box)
        return (
            f"Target({len(self)} particles, volume_fraction={self.volume_fraction:.4g}, "
            f"box=({sides}), periodic={self.periodic})"
        )
