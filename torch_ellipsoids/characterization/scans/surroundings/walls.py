"""The wall of a tube or a coating: layers under the specimen's outline with no microstructure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ..morphology import depths
from ..segmenting.texture import mean_radius, particle_count

# A layer is plain if it has under this share of the core's inclusions, or of its matrix.
PLAIN_TRACES = 0.15
# A wall has this many plain layers. Blurred faces may leave only the second share of it plain.
LEAST_LAYERS, PLAIN_SHARE = 3, 0.5
# Room for this many of the core's particles does not stay empty by chance.
MISSING_PARTICLES = 15
# Another material differs from the matrix by this many of the latter's median deviations, and by
# the second share of the inclusions' contrast, which is more than the blur of a surface explains.
FOREIGN_NOISE, FOREIGN_CONTRAST = 2, 0.1
# Particles that fill less than the first share may keep this many radii clear of the surface.
DILUTE, CLEAR_RADII = 0.25, 3


class Wall(NamedTuple):
    """Unless it is `foreign`, it has the matrix's value, and may be the specimen's own skin."""

    voxels: Array
    foreign: bool


def wall_under(outside: Array, inclusions: Array, image: Array) -> Wall | None:
    """The layers next to the `outside` that are all of one phase, while the core has both."""
    depth = np.ceil(depths(~outside)).astype(int)
    half = int(np.median(depth[~outside]))
    core = depth > half
    matrix = image[core & ~inclusions].astype(float)
    if not 0 < len(matrix) < core.sum():
        return None
    layers = np.arange(1, half + 1)
    shares = (
        np.bincount(depth.ravel(), inclusions.ravel())[layers] / np.bincount(depth.ravel())[layers]
    )
    usual = inclusions[core].mean()
    plain = (shares < PLAIN_TRACES * usual) | (1 - shares < PLAIN_TRACES * (1 - usual))
    ends = layers[plain & (plain.cumsum() >= np.maximum(LEAST_LAYERS, PLAIN_SHARE * layers))]
    if not len(ends):
        return None
    wall = ~outside & (depth <= ends[-1])
    if particle_count(inclusions & core) * wall.sum() / core.sum() < MISSING_PARTICLES:
        return None
    level = np.nanmedian(matrix)
    contrast = np.nanmedian(np.abs(image[wall & (depth > 1)] - level))
    foreign = contrast > max(
        FOREIGN_NOISE * np.nanmedian(np.abs(matrix - level)),
        FOREIGN_CONTRAST * np.nanmedian(np.abs(image[core & inclusions] - level)),
    )
    clear = CLEAR_RADII * mean_radius(inclusions & core, np.ones(3))
    if not foreign and usual < DILUTE and ends[-1] < clear:
        return None
    # The next layer is partly wall.
    return Wall(~outside & (depth <= ends[-1] + foreign), bool(foreign))
