"""Mesh ellipsoids from ready-made spheres, and triangulate anew only the bands along the cuts."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...functional.triangles import half_edges, merged, paired_edges
from .cell import ScaledCell
from .cutting import Planes, Points, cut_points, cutting_planes, heights_over, joined
from .hulls import close_hulls
from .shells import Shells, cut_shells, whole_shells
from .spheres import MEAN_SPACING, WIDEST_CIRCLE, sphere_mesh

# As shares of the mean spacing: the edges along a cut, and the band beside it that is cleared.
CUT_SPACING, CLEARED = 0.8, 0.55


def _angles_to_cuts(planes: Planes, points: Points) -> Array:
    """(V,): how far each point is from the nearest circle on its sphere."""
    rows, others, heights = heights_over(planes, points)
    circles = np.arccos(planes.distances.clip(-1, 1))
    angles = np.full(len(points.u), np.inf)
    np.minimum.at(angles, others, np.abs(np.arccos(heights.clip(-1, 1)) - circles[rows]))
    return angles


def _rims(triangles: Array, on_rim: Array) -> Array:
    """The edges round the holes among `triangles`, reversed. Their ends are among `on_rim`."""
    a, b, c = on_rim[triangles.T]
    beside = triangles[(a & b) | (b & c) | (c & a)]
    loose = half_edges(beside)[paired_edges(beside)[2]]
    return loose[on_rim[loose].all(1), ::-1]


def spiral_shells(scaled: ScaledCell, counts: Array, cut: bool) -> Shells:
    """Ellipsoid i gets about counts[i] points. With `cut`, the faces run along edges."""
    u, triangles = merged([sphere_mesh(count) for count in counts.tolist()])
    spiral = Points.free(np.repeat(np.arange(len(counts)), counts), u)
    if not cut:
        return whole_shells(scaled, spiral, triangles)
    planes, roots = cutting_planes(scaled.centers, scaled.frames, scaled.box), np.sqrt(counts)

    def density(owners: Array, _: Array, steps: Array) -> Array:
        return np.linalg.norm(steps, axis=2) * roots[owners, None] / (CUT_SPACING * MEAN_SPACING)

    distances = _angles_to_cuts(planes, spiral) * roots[spiral.owners]
    kept = np.flatnonzero(distances > CLEARED * MEAN_SPACING)
    free = Points.free(spiral.owners[kept], u.take(kept, 0))
    shells, sources = cut_shells(scaled, planes, joined([free, cut_points(planes, density, 1)]))
    from_spiral = np.flatnonzero(sources < len(kept))
    renumbered = np.full(len(u), -1)
    renumbered[kept[sources[from_spiral]]] = from_spiral

    # A triangle stays on the hull if no cut passes through the circle round its corners.
    a, b, c = (distances > WIDEST_CIRCLE)[triangles.T]
    triangles = renumbered[triangles]
    stays = (a | b | c) & (triangles[:, 0] | triangles[:, 1] | triangles[:, 2] >= 0)
    in_band, lost = sources >= len(kept), triangles.compress(~stays, 0)
    in_band[lost[lost >= 0]] = True
    triangles, band = triangles.compress(stays, 0), np.flatnonzero(in_band)
    rims = np.searchsorted(band, _rims(triangles, in_band))
    shells.triangles = np.r_[
        triangles, band[close_hulls(shells.u[band], shells.pieces[band], rims)]
    ]
    return shells
