"""S2 in three dimensions, from that in the planes of the sections and a symmetry."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from ....arrays import Array
from ....functional.fourier.synthesis import fast_length

# A lag with under this share of the pairs that lag zero has is too noisy, and counts as 0.
SCANT_PAIRS = 0.05


def _lagged_products(first: Array, second: Array, reach: int) -> Array:
    shape = [fast_length(max(n, reach + 1) + reach) for n in first.shape]
    a, b = (torch.fft.rfft2(torch.from_numpy(each), shape) for each in (first, second))
    lags = np.arange(-reach, reach + 1)
    return torch.fft.irfft2(a.conj() * b, shape).numpy()[np.ix_(lags, lags)]


def plane_covariance(pairs: Sequence[tuple[Array, Array, Array]], reach: int) -> Array:
    """The even part of the mean of a(x) b(x + r) over images (a, b, mask), for lags up to `reach`.

    The images are departures from the mean, and zero outside their masks.
    """
    sums = sum(_lagged_products(a, b, reach) for a, b, _ in pairs)
    insides = (mask.astype(np.float32) for _, _, mask in pairs)
    counts = np.asarray(sum(_lagged_products(inside, inside, reach) for inside in insides))
    values = sums / np.where(counts > SCANT_PAIRS * counts.max(), counts, np.inf)
    return (values + values[::-1, ::-1]).astype(float) / 2


def _lattice(reach: int, dimensions: int) -> tuple[Array, ...]:
    return np.ix_(*[np.arange(-reach, reach + 1.0)] * dimensions)


def _at(plane: Array, u: Array, v: Array) -> Array:
    """The plane's values between its lags, and 0 beyond them."""
    from scipy import ndimage

    places = np.stack(np.broadcast_arrays(u, v)) + len(plane) // 2
    return ndimage.map_coordinates(plane, places, order=1)


def by_radius(plane: Array) -> tuple[Array, Array]:
    """The mean radius and the mean value of rings, which near the origin hold one radius each."""
    radii = np.hypot(*_lattice(len(plane) // 2, 2))
    keys = np.where(radii < 5, np.round(radii**2), 25 + np.floor(radii))[radii <= len(plane) // 2]
    rings = np.unique(keys, return_inverse=True)[1]
    radius, value = (np.bincount(rings, each[radii <= len(plane) // 2]) for each in (radii, plane))
    return radius / np.bincount(rings), value / np.bincount(rings)


def isotropic_covariance(plane: Array) -> Array:
    x, y, z = _lattice(len(plane) // 2, 3)
    return np.interp(np.sqrt(x**2 + y**2 + z**2), *by_radius(plane), right=0)


def turned_plane(plane: Array, direction: Array) -> Array:
    """With its first axis along this in-plane `direction`, and mirrored about both axes."""
    u, v = _lattice(len(plane) // 2, 2)
    c, s = direction
    turned = _at(plane, c * u - s * v, s * u + c * v)
    return (turned + turned[::-1]) / 2


def axial_covariance(plane: Array, axis: Array) -> Array:
    """A plane whose first direction is the `axis` (3,), revolved about it."""
    x, y, z = _lattice(len(plane) // 2, 3)
    along = axis[0] * x + axis[1] * y + axis[2] * z
    return _at(plane, along, np.sqrt((x**2 + y**2 + z**2 - along**2).clip(0)))


def _anisotropy(plane: Array) -> float:
    return float(((plane - plane.T) ** 2).sum())


def orthotropic_covariance(planes: dict[tuple[int, int], Array]) -> Array:
    """From the three coordinate planes, by their pairs of axes in rising order.

    Two are revolved about their common axis and blended, and the third corrects the result near
    itself. This is exact on all three, and everywhere for a material with an axis of symmetry.
    """
    a, b = min(planes, key=lambda pair: _anisotropy(planes[pair]))
    pole = 3 - a - b
    lags = _lattice(len(planes[a, b]) // 2, 3)
    across = np.hypot(lags[a], lags[b])
    radius = np.hypot(across, lags[pole])
    share, out = (lags[a] / across.clip(1e-9)) ** 2, radius / across.clip(1e-9)
    first, second = (planes[k, pole] if k < pole else planes[pole, k].T for k in (a, b))

    def blended(outward: Array, along: Array) -> Array:
        return share * _at(first, outward, along) + (1 - share) * _at(second, outward, along)

    lacking = _at(planes[a, b], lags[a] * out, lags[b] * out) - blended(radius, 0 * radius)
    return blended(across, lags[pole]) + lacking * (across / radius.clip(1e-9)) ** 8


def twofold_parts(departures: Array, mask: Array, length: float) -> tuple[Array, Array]:
    """Each pixel's part in the mean and in the twofold harmonic of the covariance near this lag."""
    reach = int(2 * length) + 1
    u, v = _lattice(reach, 2)
    radius = np.hypot(u, v)
    ring = np.exp(-(((radius - length) / (0.5 * length)) ** 2)) * (radius > 0)
    shape = [fast_length(n + 2 * reach) for n in mask.shape]
    kernel = torch.from_numpy(ring * (u + 1j * v) ** 2 / radius.clip(1) ** 2 / ring.sum())
    spectrum = torch.fft.fft2(torch.from_numpy(departures), shape)
    near = torch.fft.ifft2(spectrum * torch.fft.fft2(kernel.to(spectrum.dtype), shape)).numpy()
    return departures**2, departures * near[reach:, reach:][: mask.shape[0], : mask.shape[1]]
