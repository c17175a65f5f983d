"""S2 that comes on its own: as a 3D array, a radial table, or three coordinate planes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...messages import option
from ..sample import three_lengths
from .estimation import MAX_LAGS
from .s2 import Covariance

# The error is taken up to a quarter of the sample, so given lags stand for four times their reach.
SAMPLE_PER_REACH = 4
# Any estimate of S2 is even to well within this share of its range.
ASYMMETRY = 0.2
# A sphere's covariance halves at 0.7 radii. A factor beyond this from that is a slip of scale.
HALVING, OTHER_SCALE = 0.7, 4


def _finite(values: Any, dimensions: int) -> Array:
    array = np.asarray(values, float)
    if array.ndim != dimensions or min(array.shape) < 3:
        raise InputError(f"S2 must be {dimensions}D, with 3 lags a side or more; got {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("S2 holds NaN or infinity")
    return array


def _centred(values: Array) -> Array:
    """With odd sides and lag zero in the middle. S2 is largest there, which tells the layout."""
    middle = tuple(n // 2 for n in values.shape)
    if values.flat[0] > values[middle]:
        values = np.fft.fftshift(values)
    if values[middle] < values.max() * (1 - 1e-6):
        raise InputError("S2 must have its largest value, lag zero, in the middle or at index 0")
    values = values[tuple(slice(1 - n % 2, None) for n in values.shape)]
    if np.abs(values - np.flip(values)).max() > ASYMMETRY * np.ptp(values):
        raise InputError("S2 must be the same at r and -r; give the negative lags too")
    return values


def _check_levels(fraction: float, s2: Array) -> None:
    if not 0 < fraction < 1 or s2.min() < -0.1 * fraction**2 or np.median(s2) < 0.3 * fraction**2:
        raise InputError(
            f"S2 must fall from the volume fraction to about its square; this goes from "
            f"{fraction:.4g} to {np.median(s2):.4g}. Is it a covariance, normalised, or in per "
            "cent?"
        )


@dataclass(frozen=True, eq=False)
class Correlation:
    """S2 without particles. Pass it to `characterize`, beside a source of shapes.

    Each constructor takes S2 proper, which is the volume fraction at lag zero and about its square
    far away.
    """

    covariance: Covariance
    volume_fraction: float

    def doubts(self, feature_size: float) -> tuple[str, ...]:
        """A warning, if particles of this feature size cannot have such an S2."""
        values, step = self.covariance.values, self.covariance.step
        middle = np.array(values.shape) // 2
        above = values >= values[tuple(middle)] / 2
        # The shortest way to half the variance is across the particles, however they cluster.
        lags = np.linalg.norm((np.argwhere(~above) - middle) * step, axis=1)
        halving = lags.min(initial=np.linalg.norm(middle * step))
        if 1 / OTHER_SCALE < halving / (HALVING * feature_size) < OTHER_SCALE:
            return ()
        return (
            f"The given S2 halves at a lag of {halving:.3g}, and that of these particles at about "
            f"{HALVING * feature_size:.3g}. Are both in one unit? An array takes "
            f"{option('voxel_size')}.",
        )

    @classmethod
    def _of(cls, s2: Array, step: Array, planes: bool = False) -> Correlation:
        half = np.array(s2.shape) // 2
        fraction = float(s2[tuple(half)])
        _check_levels(fraction, s2)
        box = SAMPLE_PER_REACH * half * step
        return cls(Covariance(s2 - fraction**2, step, box, planes), fraction)

    @classmethod
    def from_array(cls, s2: Any, step: float | Sequence[float] = 1.0) -> Correlation:
        """From S2 [x, y, z] at lags `step` apart, with lag zero in the middle or at index 0."""
        return cls._of(_centred(_finite(s2, 3)), three_lengths("step", step))

    @classmethod
    def from_radial(cls, radii: Any, s2: Any) -> Correlation:
        """From S2(r) of an isotropic material, at rising `radii` that start at 0."""
        radii, s2 = _finite(radii, 1), _finite(s2, 1)
        if radii.shape != s2.shape or radii[0] != 0 or (np.diff(radii) <= 0).any():
            raise InputError("the radii of S2(r) must start at 0 and rise, with one value for each")
        _check_levels(s2[0], s2)
        steps = int(np.clip(np.round(radii[-1] / np.diff(radii).min()), 8, MAX_LAGS))
        x, y, z = np.ix_(*[np.linspace(-radii[-1], radii[-1], 2 * steps + 1)] * 3)
        values = np.interp(np.sqrt(x**2 + y**2 + z**2) * (1 - 1e-12), radii, s2, right=s2[0] ** 2)
        values[steps, steps, steps] = s2[0]
        return cls._of(values, np.full(3, radii[-1] / steps))

    @classmethod
    def from_planes(cls, planes: Sequence[Any], step: float | Sequence[float] = 1.0) -> Correlation:
        """From S2 on the planes normal to x, y and z, which are square and equal in size."""
        from scipy import ndimage

        given = [_centred(_finite(plane, 2)) for plane in planes]
        steps = three_lengths("step", step)
        side = len(given[0])
        if len(given) != 3 or any(plane.shape != (side, side) for plane in given):
            raise InputError("S2 must have three square planes of one size")
        lags = np.moveaxis(np.indices((side,) * 3) - side // 2, 0, -1) * steps
        lengths = np.linalg.norm(lags, axis=-1) + 1e-30 * steps.min()
        total = np.zeros(lengths.shape)
        weights = np.zeros(lengths.shape)
        for axis, plane in enumerate(given):
            # Each lag is turned into the plane, which counts the more the smaller that turn is.
            flat = np.delete(lags, axis, -1)
            stretch = lengths / (np.linalg.norm(flat, axis=-1) + 1e-30 * steps.min())
            index = (
                np.moveaxis(flat * stretch[..., None] / np.delete(steps, axis), -1, 0) + side // 2
            )
            weight = 1 / stretch**2 / ((lags[..., axis] / lengths) ** 2 + 1e-12)
            total += weight * ndimage.map_coordinates(plane, index, order=1, mode="nearest")
            weights += weight
        return cls._of(total / weights, steps, planes=True)
