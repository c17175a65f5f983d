"""A distance between two joint distributions of Minkowski functionals.

It is the squared L2 distance between Gaussian kernel density estimates, which has a closed form.
Each particle is one point of size, roundness and tensors, so their correlations count.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .minkowski import Functionals

# Kernels of these widths are averaged. The wide ones keep a gradient between distant distributions.
WIDTHS = 0.5, 1.0, 3.0
# A width of 1 is the reference's spread in each group of features, but at least this.
LEAST_SPREAD = 0.05


def _features(functionals: Functionals) -> list[Tensor]:
    """Groups (..., N, k): the size, the excess of area and curvature over a ball's, the tensors."""
    w000, w100, w200, w102, w202 = functionals
    w200 = w200.abs()  # That of a mostly concave body is negative, and has no logarithm.
    size, area, curvature = ((w / (4 * math.pi / 3)).log() for w in (w000, w100, w200))
    tensors = (w102 / w100[..., None, None], w202 / w200[..., None, None])
    excess = torch.stack([area - 2 * size / 3, curvature - size / 3], -1)
    return [size[..., None] / 3, excess, torch.cat([tensor.flatten(-2) for tensor in tensors], -1)]


def _shares(functionals: Functionals, weights: Tensor | None) -> Tensor:
    counts = torch.ones_like(functionals.w000) if weights is None else weights.to(functionals.w000)
    return counts / counts.sum(-1, keepdim=True).clamp(min=1e-30)


def _overlap(a: Tensor, p: Tensor, b: Tensor, q: Tensor) -> Tensor:
    squares = (a**2).sum(-1)[..., None] + (b**2).sum(-1)[..., None, :] - 2 * a @ b.mT
    kernel = sum((squares / (-2 * width**2)).exp() for width in WIDTHS) / len(WIDTHS)
    return (p[..., None] * kernel * q[..., None, :]).sum((-1, -2))


class Density(NamedTuple):
    """A reference's standardised `points` and `shares`, and what does not depend on the other."""

    points: Tensor
    shares: Tensor
    mean: Tensor
    spread: Tensor
    own_overlap: Tensor

    @classmethod
    def of(cls, reference: Functionals, weights: Tensor | None = None) -> Density:
        shares, groups = _shares(reference, weights), _features(reference)
        variances = (shares @ ((group - shares @ group) ** 2).sum(1) for group in groups)
        spreads = (
            (v + LEAST_SPREAD**2).sqrt().expand(g.shape[1])
            for v, g in zip(variances, groups, strict=True)
        )
        features, spread = torch.cat(groups, 1), torch.cat(list(spreads))
        points = (features - shares @ features) / spread
        return cls(
            points, shares, shares @ features, spread, _overlap(points, shares, points, shares)
        )

    def distance(self, found: Functionals, weights: Tensor | None = None) -> Tensor:
        x = (torch.cat(_features(found), -1) - self.mean) / self.spread
        p = _shares(found, weights)
        return (
            _overlap(x, p, x, p) - 2 * _overlap(x, p, self.points, self.shares) + self.own_overlap
        )


def functional_distance(
    found: Functionals,
    reference: Functionals,
    weights: Tensor | None = None,
    reference_weights: Tensor | None = None,
) -> Tensor:
    """0 for equal distributions, and up to 2. `found` and its `weights` may be batched.

    A weight says how many particles a row stands for; the default is 1.
    """
    return Density.of(reference, reference_weights).distance(found, weights)
