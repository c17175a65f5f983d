"""Join the pieces of a fibre whose ridge was hidden for too long, as beside a parallel neighbour.

Each break would count as two ends, and so shorten the mean length.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, spatial

from ...arrays import Array
from .walking import STRIDE

# All lengths here are in radii. Two pieces may be this far apart.
LONGEST_BRIDGE = 30.0
# The last points before a break stray towards the neighbour, over the first of these distances. A
# piece is judged by those behind them, over the second.
STRAYING, JUDGED_STRETCH = 2.0, 12.0
# Those points of both pieces lie this near one line, in the root mean square.
MOST_SCATTER = 0.25
# A bridge is nowhere darker than this share of an axis.
DIMMEST_BRIDGE = 0.7


def _strays(points: Array) -> int:
    """How many points at either end of an axis are not trusted."""
    return min(round(STRAYING / STRIDE), len(points) // 4)


def _bridge(first: Array, last: Array, radius: float) -> Array:
    """Points between the two, about half a radius apart."""
    return np.linspace(first, last, int(2 * np.linalg.norm(last - first) / radius) + 3)[1:-1]


def _links(steady: list[Array], bright: Array, radius: float) -> dict[int, int]:
    """For each end that is joined, the other one. Axis k has the ends 2 k and 2 k + 1."""
    tips, counts = np.array([each[0] for each in steady]), np.array([*map(len, steady)])
    means = np.array([each.mean(0) for each in steady])
    spreads = np.array([np.cov(each.T, bias=True) for each in steady])
    i, j = spatial.cKDTree(tips).query_pairs(LONGEST_BRIDGE * radius, output_type="ndarray").T
    outward, between = tips - means, means[j] - means[i]
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    lengths = np.linalg.norm(between, axis=1)
    facing = np.minimum((outward[i] * between).sum(1), -(outward[j] * between).sum(1))
    kept = (i // 2 != j // 2) & (facing > 0.9 * lengths)
    kept &= ((tips[j] - tips[i]) * between).sum(1) > 0
    i, j, between = i[kept], j[kept], between[kept]
    share = (counts[i] / (counts[i] + counts[j]))[:, None, None]
    pooled = share * spreads[i] + (1 - share) * spreads[j]
    pooled += share * (1 - share) * between[:, :, None] * between[:, None]
    scatter = np.sqrt(np.linalg.eigvalsh(pooled)[:, :2].sum(1).clip(0)) / radius
    close = np.flatnonzero(scatter < MOST_SCATTER)
    close = close[np.argsort(np.linalg.norm(tips[j] - tips[i], axis=1)[close], kind="stable")]
    links: dict[int, int] = {}
    for a, b in zip(i[close].tolist(), j[close].tolist(), strict=True):
        if a not in links and b not in links:
            bridge = _bridge(tips[a], tips[b], radius).T
            if (
                ndimage.map_coordinates(bright, bridge, order=1, mode="nearest").min()
                > DIMMEST_BRIDGE
            ):
                links[a], links[b] = b, a
    return links


def linked(axes: list[Array], bright: Array, radius: float) -> list[Array]:
    """The `axes`, with those joined that continue one another. `bright` is about 1 on an axis."""
    inward = [points[::way] for points in axes for way in (1, -1)]
    trusted = [points[_strays(points) :] for points in inward]
    links = _links([points[: round(JUDGED_STRETCH / STRIDE)] for points in trusted], bright, radius)
    joined, unused = [], dict.fromkeys(range(len(axes)))
    for end in range(len(inward)):
        if end in links or end // 2 not in unused:
            continue
        points = inward[end]
        del unused[end // 2]
        while (following := links.get(end ^ 1)) is not None:
            points, end = points[: len(points) - _strays(inward[end])], following
            points = np.r_[points, _bridge(points[-1], trusted[end][0], radius), trusted[end]]
            del unused[end // 2]
        joined.append(points)
    return joined + [axes[k] for k in unused]  # Those that are left close a ring.
