"""The share of a voxel that lies below a plane."""

from __future__ import annotations

import torch
from torch import Tensor

# The formula divides by the plane's slopes, so none is let fall under this part of their length.
NARROWEST = 0.02


def share_below(heights: Tensor, slopes: Tensor, floor: Tensor) -> Tensor:
    """The share (M,) of the unit cube round 0 in which slopes (M, 3) . x is below `heights` (M,).

    It is the distribution of a sum of three uniform numbers. `floor` (M,) is their least width.
    """
    widths = (slopes**2 + floor[:, None] ** 2).sqrt()
    # Only the smaller side is computed, since the terms of the larger one cancel badly.
    terms = [(widths.sum(1) / 2 - heights.abs(), 1)]
    for width in widths.T:
        terms += [(depth - width, -sign) for depth, sign in terms]
    smaller = sum(sign * depth.clamp(min=0) ** 3 for depth, sign in terms) / (6 * widths.prod(1))
    return torch.where(heights > 0, 1 - smaller, smaller)
