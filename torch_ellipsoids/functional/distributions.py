"""A distance between two joint distributions of Minkowski functionals.

It is the squared L2 distance between Gaussian kernel density estimates, which has a closed form.
Each particle is one point of size, roundness and tensors, so their correlations count.
"""

import math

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
    size, area, curvature = ((w / (4 * math.pi / 3)).log() for w in (w000, w100, w200))
    tensors = (w102 / w100[..., None, None], w202 / w200[..., None, None])
    excess = torch.stack([area - 2 * size / 3, curvature - size / 3], -1)
    return [size[..., None] / 3, excess, torch.cat([tensor.flatten(-2) for tensor in tensors], -1)]


def _overlap(a: Tensor, p: Tensor, b: Tensor, q: Tensor) -> Tensor:
    squares = (a**2).sum(-1)[..., None] + (b**2).sum(-1)[..., None, :] - 2 * a @ b.mT
    kernel = sum((squares / (-2 * width**2)).exp() for width in WIDTHS) / len(WIDTHS)
    return (p[..., None] * kernel * q[..., None, :]).sum((-1, -2))


def functional_distance(
    found: Functionals,
    reference: Functionals,
    weights: Tensor | None = None,
    reference_weights: Tensor | None = None,
) -> Tensor:
    """0 for equal distributions, and up to 2. `found` and its `weights` may be batched.

    A weight says how many particles a row stands for; the default is 1.
    """
    p, q = (
        torch.ones_like(each.w000) if given is None else given.to(each.w000)
        for each, given in ((found, weights), (reference, reference_weights))
    )
    p, q, a, b = p / p.sum(-1, keepdim=True).clamp(min=1e-30), q / q.sum(), [], []
    # A body that is mostly concave has a negative mean curvature, which has no logarithm.
    found, reference = (each._replace(w200=each.w200.abs()) for each in (found, reference))
    for ours, theirs in zip(_features(found), _features(reference), strict=True):
        mean = q @ theirs
        spread = (q @ ((theirs - mean) ** 2).sum(1) + LEAST_SPREAD**2).sqrt()
        a.append((ours - mean) / spread)
        b.append((theirs - mean) / spread)
    x, y = torch.cat(a, -1), torch.cat(b, -1)
    return _overlap(x, p, x, p) - 2 * _overlap(x, p, y, q) + _overlap(y, q, y, q)
