"""The contact penalty of a batch of cells of ellipsoids, as one operation."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...arrays import Array
from ..autograd.fusion import Fusion
from ..autograd.transforms import traceable
from .gaps import DEFAULT_GAP_SHARE, surface_gaps
from .kernels import Contacts, find_contacts
from .neighbors import Pairs


def _spans(semi_axes: Array, rotations: Array) -> Array:
    return (rotations * semi_axes[..., None, :] ** 2) @ rotations.mT


class _Penalties(Fusion):
    """Of C padded cells: centers, semi_axes, rotations, box, min_gap (C,), length (C,), mask."""

    _found: Contacts | None = None

    def _contacts(self, *inputs: Array) -> Contacts:
        """Those of all cells, between bodies that are numbered c N + i."""
        if self._found is None:
            centers, semi_axes, rotations, box, min_gap, _, mask = inputs
            spans, radii, parts = _spans(semi_axes, rotations), semi_axes.max(2), []
            for c, kept in enumerate(mask):
                rows = kept.nonzero()[0]
                cell = centers[c, rows], spans[c, rows], radii[c, rows], box[c]
                (first, second, images), gaps, normals = find_contacts(*cell, min_gap[c] / 2)
                rows = rows + c * len(kept)
                parts.append((rows[first], rows[second], images, gaps, normals))
            *pairs, gaps, normals = map(np.concatenate, zip(*parts, strict=True))
            self._found = Contacts(Pairs(*pairs), gaps, normals)
        return self._found

    def _depths(self, *inputs: Array) -> tuple[Array, Array]:
        """The cell of each contact, and (min_gap - distance) / length."""
        contacts, (min_gap, length, mask) = self._contacts(*inputs), inputs[4:]
        cells = contacts.pairs.first // mask.shape[1]
        return cells, (min_gap[cells] - contacts.gaps) / length[cells]

    def shape(self, *inputs: Tensor) -> Sequence[int]:
        return inputs[0].shape[:1]

    def values(self, dtype: str, *inputs: Array) -> Array:
        cells, depths = self._depths(*inputs)
        return np.bincount(cells, depths**3, len(inputs[0]))

    def gradients(
        self, upstream: Array, wanted: Sequence[bool], *inputs: Array
    ) -> list[Array | None]:
        centers, semi_axes, rotations, _, _, length, mask = inputs
        contacts, (cells, depths) = self._contacts(*inputs), self._depths(*inputs)
        by_gap = -3 * upstream[cells] * depths**2 / length[cells]

        def by_cell(values: Array) -> Array:
            return np.bincount(cells, values, len(mask))

        by_axes = by_frames = by_box = None
        if wanted[1] or wanted[2]:
            by_span = contacts.span_gradient(by_gap, _spans(semi_axes, rotations).reshape(-1, 3, 3))
            pulled = 2 * by_span.reshape(rotations.shape) @ rotations
            by_axes = semi_axes * (rotations * pulled).sum(-2)
            by_frames = pulled * semi_axes[..., None, :] ** 2
        if wanted[3]:
            by_box = np.stack(
                [by_cell(by_gap * each) for each in (contacts.normals * contacts.pairs.images).T], 1
            )
        by_centers = contacts.center_gradient(by_gap, mask.size).reshape(centers.shape)
        return [
            by_centers,
            by_axes,
            by_frames,
            by_box,
            by_cell(-by_gap),
            by_cell(by_gap * depths),
            None,
        ]

    def twin(self, *inputs: Tensor) -> Tensor:
        penalties = []
        for centers, axes, frames, box, min_gap, length, kept in zip(*inputs, strict=True):
            _, gaps = surface_gaps(
                centers[kept], axes[kept], frames[kept], box, float(min_gap.detach())
            )
            penalties.append((((min_gap - gaps).clamp(min=0) / length) ** 3).sum())
        return torch.stack(penalties)


@traceable
def batch_penalties(
    centers: Tensor,
    semi_axes: Tensor,
    rotations: Tensor,
    box: Tensor,
    mask: Tensor,
    min_gap: float | None,
    length: float | None,
) -> Tensor:
    """`contact_penalty` (C,) of C padded cells (C, N, ...), with N > 0 and finite padding."""
    smallest = semi_axes.where(mask[..., None], semi_axes.detach().amax() * 2).amin((1, 2))
    wanted = (
        DEFAULT_GAP_SHARE * smallest if min_gap is None else smallest.new_ones(len(mask)) * min_gap
    )
    unit = smallest if length is None else smallest.new_ones(len(mask)) * length
    return _Penalties()(centers, semi_axes, rotations, box, wanted, unit, mask)
