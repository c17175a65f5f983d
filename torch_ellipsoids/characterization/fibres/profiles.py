"""The radii of traced fibres, by fitting blurred cylinders to the voxels round them.

Blur moves a thresholded surface inwards on a lone fibre, and outwards between two. A sum of
blurred cylinders has both effects, so its radius depends on neither the blur nor the threshold.
A voxel's grey value is `matrix + contrast * cover`. Lengths are in units of the radius with which
the fibres were traced.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial, special
from scipy.sparse.linalg import cg

from ...arrays import Array

# A fibre's blur is followed this far from its axis.
PROFILE_REACH = 2.8
# The radius and the blur's standard deviation stay within these bounds.
LOWEST_PROFILE, HIGHEST_PROFILE = (0.4, 0.08), (2.0, 0.9)
# The blur from which the fit starts.
USUAL_BLUR = 0.3
# How far a traced fibre may be off: its place and tilt both ways, its two ends, and its radius.
LEEWAY = np.array([0.15, 0.15, 0.15, 0.15, 0.5, 0.5, 0.15])
# Residuals beyond this many deviations are of something else: a pore, or a fibre not traced.
OUTLIER = 3.0
# Even without noise, the steps of voxels leave residuals of this share of the contrast.
LEAST_NOISE = 0.05
# The fit ends when radius and blur move less than this, or after this many steps.
SETTLED_PROFILE, MOST_PROFILE_STEPS = 0.005, 8


class Nearby(NamedTuple):
    """Pairs of one of the `voxels` and one of the `fibres`.

    The voxel lies `across` (2, n) from the axis, `along` it from -1 to 1, and `beyond` its end.
    """

    voxel: Array
    fibre: Array
    across: Array
    along: Array
    beyond: Array
    voxels: int
    fibres: int

    @classmethod
    def of(cls, places: Array, axes: list[Array]) -> Nearby:
        """`axes` have evenly spaced points, at most a radius apart."""
        points, counts = np.concatenate(axes), np.array([len(axis) for axis in axes])
        owner = np.repeat(np.arange(len(axes)), counts)
        pairs = spatial.cKDTree(places, balanced_tree=False).sparse_distance_matrix(
            spatial.cKDTree(points), PROFILE_REACH, output_type="ndarray"
        )
        key = pairs["i"] * len(axes) + owner[pairs["j"]]
        order = np.argsort(key + pairs["v"] / (2 * PROFILE_REACH))
        nearest = order[np.diff(key[order], prepend=-1) > 0]
        voxel, point = pairs["i"][nearest], pairs["j"][nearest]

        steps = np.concatenate([np.gradient(axis, axis=0) for axis in axes])
        stride = np.linalg.norm(steps, axis=1, keepdims=True)
        sideways = np.eye(3)[[np.ptp(axis, 0).argmin() for axis in axes]][owner]
        second = np.cross(steps, sideways)
        second /= np.linalg.norm(second, axis=1, keepdims=True)
        frames = np.stack([steps / stride, np.cross(second, steps / stride), second], 1)
        local = np.einsum("nij,nj->in", frames[point], places[voxel] - points[point])
        half = ((counts[owner] - 1) / 2 * stride[:, 0])[point]
        along = np.concatenate([np.linspace(-1, 1, n) for n in counts])[point] + local[0] / half
        beyond = (np.abs(along) - 1) * half
        return cls(voxel, owner[point], local[1:], along, beyond, len(places), len(axes))

    def summed(self, values: Array) -> Array:
        return np.bincount(self.voxel, values, self.voxels)


class Profile(NamedTuple):
    """What all fibres share, and the `shifts` (fibres, 7) of each, which are as in LEEWAY."""

    radius: float
    blur: float
    matrix: float
    contrast: float
    shifts: Array


class Fitted(NamedTuple):
    """A `profile`, each fibre's radius with its standard error, and `noise` over contrast.

    `cover` is the blurred fibres at each voxel, from 0 to 1. `filled` is the voxel's own value on
    that scale, unless it is a pore. Its mean is the volume fraction, with what was not traced.
    """

    profile: Profile
    radii: Array
    errors: Array
    noise: float
    cover: Array
    filled: Array


def _disc(radius: float, blur: float, distance: Array) -> Array:
    """A disc under a Gaussian, which is the chance that a 2D normal variable falls into it."""
    return special.chndtr((radius / blur) ** 2, 2, (distance / blur) ** 2)


def _covers(nearby: Nearby, profile: Profile) -> tuple[Array, Array, Array]:
    """What each pair's fibre adds to its voxel; and the derivatives by radius and blur (2, n),
    and by the fibre's shifts (n, 7).
    """
    radius, blur, shifts = profile.radius, profile.blur, profile.shifts[nearby.fibre].T
    across = nearby.across - shifts[:2] - nearby.along * shifts[2:4]
    distance, forward = np.hypot(*across) + 1e-12, nearby.along > 0
    grid, h = np.linspace(0, radius + 5 * blur, 129), 1e-4
    disc = _disc(radius, blur, grid)
    place = ((distance - shifts[6]) / grid[1]).clip(0, len(grid) - 1.001)
    index = place.astype(np.intp)
    rise = np.diff(disc)[index]
    side = disc[index] + (place - index) * rise
    beyond = (nearby.beyond - np.where(forward, shifts[5], shifts[4])) / blur
    end, end_slope = (
        special.ndtr(-beyond),
        side * np.exp(-(beyond**2) / 2) / np.sqrt(2 * np.pi) / blur,
    )
    by_radius = ((_disc(radius + h, blur, grid) - disc) / h)[index] * end
    by_blur = ((_disc(radius, blur + h, grid) - disc) / h)[index] * end + end_slope * beyond
    slope = -rise / grid[1] * end
    outward = across * (slope / distance)
    own = [*outward, *(outward * nearby.along), end_slope * ~forward, end_slope * forward, slope]
    return side * end, np.array([by_radius, by_blur]), np.stack(own, 1)


def _step(nearby: Nearby, shared: Array, own: Array, shifts: Array) -> tuple[Array, Array, Array]:
    """The least-squares change of what the fibres share; that of their shifts, as a column for
    each shared term and one for the residuals; and the errors of their radii.

    `shared` (voxels, 5) holds four derivatives and the residuals, and `own` (pairs, 7) the others.
    """
    columns = (7 * nearby.fibre[:, None] + np.arange(7)).ravel()
    rows = 7 * np.searchsorted(nearby.voxel, np.arange(nearby.voxels + 1))
    jacobian = sparse.csr_array((own.ravel(), columns, rows), (nearby.voxels, shifts.size))
    prior = np.tile(LEEWAY**-2, nearby.fibres)
    normal = (jacobian.T.tocsr() @ jacobian + sparse.diags_array(prior)).tocsr()
    coupling = jacobian.T @ shared
    coupling[:, -1] -= prior * shifts.ravel()
    # Eliminating the shifts, which hardly affect each other, leaves four equations.
    scaling = sparse.diags_array(1 / normal.diagonal())
    solved = np.stack(
        [cg(normal, column, rtol=1e-4, maxiter=100, M=scaling)[0] for column in coupling.T], 1
    )
    reduced = (shared.T @ shared - coupling.T @ solved)[:-1]
    change = np.linalg.lstsq(reduced[:, :-1], reduced[:, -1])[0]
    return change, solved, normal.diagonal()[6::7] ** -0.5


def fit_profile(nearby: Nearby, values: Array) -> Fitted:
    """Gauss-Newton steps on all fibres together, for voxels whose fibres are bright."""
    profile = Profile(1.0, USUAL_BLUR, 0.0, 1.0, np.zeros((nearby.fibres, 7)))
    covers, common, own = _covers(nearby, profile)
    total, ones = nearby.summed(covers), np.ones(nearby.voxels)
    matrix, contrast = np.linalg.lstsq(np.c_[ones, total], values)[0]
    profile = profile._replace(matrix=matrix, contrast=contrast)
    for _ in range(MOST_PROFILE_STEPS):
        contrast = profile.contrast
        residuals = values - profile.matrix - contrast * total
        noise = max(1.48 * float(np.median(np.abs(residuals))), LEAST_NOISE * abs(contrast))
        root = 1 / np.hypot(noise, residuals / OUTLIER)
        shared = np.stack([*map(nearby.summed, contrast * common), ones, total, residuals], 1)
        own *= (contrast * root[nearby.voxel])[:, None]
        change, solved, errors = _step(nearby, shared * root[:, None], own, profile.shifts)
        # The model is far from linear over more than a part of the blur.
        before = np.array(profile[:4])
        change *= min(1, profile.blur / 2 / max(np.abs(change[:2]).max(), 1e-12))
        change[:2] = (before + change)[:2].clip(LOWEST_PROFILE, HIGHEST_PROFILE) - before[:2]
        shifts = (solved[:, -1] - solved[:, :-1] @ change).reshape(-1, 7)
        shifts = profile.shifts + shifts.clip(-profile.blur, profile.blur)
        radius, blur, matrix, contrast = before + change
        profile = Profile(radius, blur, matrix, contrast, shifts)
        covers, common, own = _covers(nearby, profile)
        total = nearby.summed(covers)
        if np.abs(change[:2]).max() < SETTLED_PROFILE:
            break
    noise /= abs(profile.contrast)
    filled = np.minimum((values - profile.matrix) / profile.contrast, 1 + OUTLIER * noise)
    filled = np.where(filled < -OUTLIER * noise, total, filled)
    return Fitted(profile, profile.radius + profile.shifts[:, 6], errors, noise, total, filled)
