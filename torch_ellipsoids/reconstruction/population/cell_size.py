"""Choose the size of the cell."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...characterization import Target
from ...errors import InputError
from ...messages import option
from ...shapes import CYLINDER
from ..settings import Settings
from ..turning.room import fibre_box
from .direction import directed_reach
from .remedies import ELBOW_ROOM

# A periodic source up to this count is small already, so its own cell is the default.
SMALL_SOURCE = 200
# Otherwise the default cell has room for this many particles of the typical volume.
TYPICAL_PARTICLES = 60
# Above this fraction, few particles jam in a way of their own, so it has at least this many in all.
NEAR_JAMMING, JAMMED_PARTICLES = 0.58, 200
# It has elbow room for the particles that hold this share of the volume.
FITTING_SHARE = 0.98
# Chains that close through the faces conduct too well. So its side is this many times their reach,
# up to room for this many typical particles, and up to half the source's side.
CHAIN_ROOM, MOST_FOR_CHAINS = 2.2, 300
# Beyond this count a cell is more likely a slip in the unit than a wish.
MAX_COUNT = 200_000
# Sides within this share of the source's are the source's, as typed with fewer digits.
SAME_SIZE = 1e-9


class Size(NamedTuple):
    """The three sides; `note` says why, if the user did not give them."""

    box: Array
    note: str | None


def _quantile_by_volume(values: Array, volumes: Array, share: float) -> float:
    order = np.argsort(values, kind="stable")
    held = np.cumsum(volumes[order])
    return float(values[order[np.searchsorted(held, share * held[-1])]])


def _default(
    target: Target, semi_axes: Array, weights: Array, fraction: float, contacts: bool
) -> Size:
    own = target.box
    if own is not None and target.periodic and len(target) <= SMALL_SOURCE:
        return Size(own, "the source's own, since it is periodic and has few particles")
    if target.shape == CYLINDER:
        return Size(*fibre_box(target, fraction))
    volumes = target.shape.volumes(semi_axes)
    typical, count = _quantile_by_volume(volumes, weights * volumes, 0.5), TYPICAL_PARTICLES
    if fraction > NEAR_JAMMING and target.s2 is not None and not contacts:
        count = max(count, round(JAMMED_PARTICLES * np.average(volumes, weights=weights) / typical))
    side = np.cbrt(count * typical / fraction)
    why = f"room for {count} particles of the median volume, and the smaller ones too"
    if own is not None and side > np.cbrt(own).prod():
        side = np.cbrt(own).prod()
        why = "the sample's own volume, since it has few particles"
    longest = 2 * _quantile_by_volume(semi_axes.max(1), weights * volumes, FITTING_SHARE)
    if target.s2 is not None:
        widest = min(np.cbrt(MOST_FOR_CHAINS * typical / fraction), target.s2.box.min() / 2)
        reach = directed_reach(target.s2, widest / CHAIN_ROOM) if widest > side else 0
        if reach > max(longest, side / CHAIN_ROOM):
            side, why = CHAIN_ROOM * reach, "room for the correlations along one direction"
    if side < ELBOW_ROOM * longest:
        side, why = ELBOW_ROOM * longest, "room for the longest particles"
    return Size(np.full(3, side), why)


def choose_size(
    target: Target, semi_axes: Array, weights: Array, settings: Settings, fraction: float
) -> Size:
    """The cell that the settings ask for, or a default for the source's `semi_axes` (N, 3)."""
    own, why = target.box, None
    if settings.box is not None:
        box = np.array(settings.box)
    elif settings.scale is not None:
        if own is None:
            raise InputError(
                f"this source has no size for {option('scale')} to act on; give {option('box')} or "
                f"{option('count')} instead"
            )
        box = settings.scale * own
    elif settings.count is not None:
        mean = target.shape.unit_volume * np.average(semi_axes.prod(1), weights=weights)
        shape = own / np.cbrt(own).prod() if own is not None and target.periodic else np.ones(3)
        box = shape * np.cbrt(settings.count * mean / fraction)
        why = f"room for {settings.count} particles"
    else:
        box, why = _default(target, semi_axes, weights, fraction, settings.contacts)
        why = f"{why}; {option('box')}, {option('scale')} or {option('count')} sets another"
    if own is not None and np.allclose(box, own, rtol=SAME_SIZE, atol=0):
        box = own
    unit = f" {target.unit}" if target.unit else ""
    return Size(box, why and f"Cell of {' x '.join(f'{side:.4g}' for side in box)}{unit}: {why}.")
