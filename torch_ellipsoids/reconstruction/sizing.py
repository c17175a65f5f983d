"""Choose the size of the cell."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..characterization import Target
from .settings import Settings

# A periodic source up to this count is small already, so its own cell is the default.
SMALL_SOURCE = 200
# Otherwise the default cell has room for this many particles of the typical volume.
TYPICAL_PARTICLES = 60
# Sides within this share of the source's are the source's, as typed with fewer digits.
SAME_SIZE = 1e-9


class Size(NamedTuple):
    """The three sides; `note` says why, if the user did not give them."""

    box: Array
    note: str | None


def _default(target: Target, fraction: float) -> Size:
    if target.periodic and len(target) <= SMALL_SOURCE:
        return Size(target.box, "the source's own, since it is periodic and has few particles")
    volumes = target.functionals.w000.numpy()
    order = np.argsort(volumes, kind="stable")
    held = np.cumsum((volumes * target.weights)[order])
    typical = volumes[order[np.searchsorted(held, held[-1] / 2)]]
    side = np.cbrt(TYPICAL_PARTICLES * typical / fraction)
    if side >= np.cbrt(target.box).prod():
        return Size(target.box, "the sample's own, since it has few particles")
    why = f"room for {TYPICAL_PARTICLES} particles of the median size, by volume"
    return Size(np.full(3, side), why)


def _for_count(target: Target, count: int, fraction: float) -> Array:
    volume = count * np.average(target.functionals.w000.numpy(), weights=target.weights) / fraction
    proportions = target.box / np.cbrt(target.box).prod() if target.periodic else np.ones(3)
    return proportions * np.cbrt(volume)


def choose_size(target: Target, settings: Settings, fraction: float) -> Size:
    """The cell that the settings ask for, or a default."""
    if settings.box is not None:
        box, why = np.array(settings.box), None
    elif settings.scale is not None:
        box, why = settings.scale * target.box, None
    elif settings.count is not None:
        box, why = (
            _for_count(target, settings.count, fraction),
            f"room for {settings.count} particles",
        )
    else:
        box, why = _default(target, fraction)
        why = f"{why}; --box, --scale or --count sets another"
    if np.allclose(box, target.box, rtol=SAME_SIZE, atol=0):
        box = target.box
    return Size(box, why and f"Cell of {' x '.join(f'{side:.4g}' for side in box)}: {why}.")
