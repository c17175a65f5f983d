"""How the sections lie in the material, and which symmetry that lets one assume."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...messages import option
from .inference.unfolding import ISOTROPY, Symmetry
from .micrographs import Sections


class Layout(NamedTuple):
    """How the sections lie: each one's plane of the `symmetry`, and that plane's first axis in the
    image (S, 2). `words` state the assumption."""

    symmetry: Symmetry
    planes: list[int]
    directions: Array
    words: str


def layout_of(sections: Sections) -> Layout:
    frames, axis = sections.frames(), sections.symmetry_axis()
    if axis is not None:
        directions = frames @ axis
        across = np.linalg.norm(directions, axis=1) < 0.5
        directions[across] = 1, 0
        frame = np.linalg.qr(np.c_[axis, np.eye(3)])[0]
        symmetry = Symmetry([(0, 1), (1, 2)][: 1 + int(across.any())], np.eye(3)[:1], frame)
        named = f"({', '.join(f'{part + 0:.3g}' for part in axis.round(9))})"
        words = f"The material is taken as symmetric about the axis {named}."
        return Layout(symmetry, across.astype(int).tolist(), directions, words)
    axes = frames.argmax(2)
    pairs = [(min(pair), max(pair)) for pair in axes.tolist()]
    if len(planes := sorted({*pairs})) == 1:
        words = "The material is taken as isotropic, which one plane can show only within itself."
        return Layout(ISOTROPY, [0] * len(pairs), np.tile([1.0, 0], (len(pairs), 1)), words)
    if len(planes) == 2:
        raise InputError(
            f"sections on two planes need an {option('axis')} of symmetry, or the third plane"
        )
    words = "The material is taken as symmetric about each of the three planes of its sections."
    symmetry = Symmetry(planes, np.eye(3)[:2] - 1 / 3, np.eye(3))
    return Layout(symmetry, list(map(planes.index, pairs)), np.eye(2)[axes.argmin(1)], words)
