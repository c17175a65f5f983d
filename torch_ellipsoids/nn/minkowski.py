"""The Minkowski functionals as a layer."""

from torch import nn

from ..functional import Functionals, minkowski_functionals
from .ellipsoids import Ellipsoids


class MinkowskiFunctionals(nn.Module):
    """Each ellipsoid's w000, w100, w200 (N,) and w102, w202 (N, 3, 3); see `Functionals`.

    Values and gradients are smooth through spheres and spheroids.
    """

    def forward(self, cell: Ellipsoids) -> Functionals:
        return minkowski_functionals(cell.semi_axes, cell.rotations)
