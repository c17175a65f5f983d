"""Where sections contradict what is assumed of them, or are too few."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...messages import option, two_digits
from .images.profiles import Profiles
from .inference.unfolding import Unfolding
from .record import Interval

# Half an interval should be within these shares of its value.
WANTED_WIDTHS = {"volume_fraction": 0.15, "mean_radius": 0.06, "mean_aspect": 0.12}
# With fewer profiles than this, a second mode of size would go unseen.
ENOUGH_PROFILES = 200
# A profile with under this share of the area of its ellipse of inertia is no ellipse. A square
# has 0.955, and a triangle 0.83.
ELLIPTIC = 0.86
# More than this share of the area in such profiles, or of the second in cut ones and specks, is
# worth a warning.
RAGGED_AREA, UNMEASURED_AREA = 0.2, 0.5
# Profiles may be this far from the fit, beyond chance, and lack this share of their smallest.
POOR_UNFOLDING, LACKING_SMALL = 0.03, 0.25
# A direction in the plane is real at this many standard errors.
SURE_DIRECTION = 3.7
# It matters from this size on, in the covariance over the variance, or in the profiles' stretch.
NOTABLE_DIRECTIONS = 0.012, 0.05


def too_few(count: int, intervals: dict[str, Interval]) -> list[str]:
    excess = {name: each.relative_width / WANTED_WIDTHS[name] for name, each in intervals.items()}
    worst = max(excess, key=lambda name: excess[name])
    needed = max(count * excess[worst] ** 2, ENOUGH_PROFILES)
    message = (
        f"The sections show only {count:,} whole profiles, which fix the {worst.replace('_', ' ')} "
        f"to {intervals[worst].relative_width:.0%}. About {two_digits(needed, up=True):,.0f} are "
        "needed: add more sections."
    )
    return [message] * (needed > count)


def unlike_ellipses(profiles: Profiles, area: float) -> list[str]:
    """`area` is that of the whole phase, in pixels."""
    found = []
    ragged = float(np.average(profiles.fills < ELLIPTIC, weights=profiles.areas))
    if ragged > RAGGED_AREA:
        found.append(
            f"{ragged:.0%} of the profiles' area is in shapes that are no ellipses. The phase may "
            "be a network, or clumps; ellipsoids stand for it only roughly."
        )
    if (share := profiles.areas.sum() / area) < 1 - UNMEASURED_AREA:
        found.append(
            f"Only {share:.0%} of the phase's area is in whole profiles; the rest is cut by the "
            "border or in specks. Check the phase and the threshold, or take larger images."
        )
    return found


def unexplained(fit: Unfolding, count: int) -> list[str]:
    if fit.cutter.uncounted(fit.particles, fit.symmetry.planes[0]) > LACKING_SMALL:
        return [
            "The sections lack the small profiles that compact particles leave where a plane "
            "grazes "
            "them. Either those were deleted, or these are fibres cut across, which the cell "
            "is not."
        ]
    if (misfit := fit.misfit()) > POOR_UNFOLDING + 1.2 / math.sqrt(count):
        return [
            f"No population of ellipsoids gives these profiles: their sizes are up to {misfit:.0%} "
            "off the best fit. The intervals do not allow for that."
        ]
    return []


def _sure_mean(totals: Array, twofold: Array, notable: float) -> complex:
    """The ratio of the tiles' sums, or 0 if that may be chance or is too small to matter."""
    size = twofold.sum() / totals.sum()
    variance = (np.abs(twofold - size * totals) ** 2).sum() / 2 / max(1 - 1 / len(totals), 0.1)
    return size * (abs(size) > max(SURE_DIRECTION * math.sqrt(variance) / totals.sum(), notable))


def preferred_direction(*measures: tuple[Array, Array]) -> list[str]:
    """From each tile's sums of `revolving.twofold_parts`, and of its profiles and their
    stretches."""
    pairs = zip(measures, NOTABLE_DIRECTIONS, strict=True)
    if not (size := sum(_sure_mean(*sums, notable) / notable for sums, notable in pairs)):
        return []
    angle = round(math.degrees(np.angle(size)) / 2) % 180
    near = {"x": min(angle, 180 - angle), "y": abs(angle - 90)}
    along, across = angle, (angle + 90) % 180
    if min(near.values()) <= 7:
        along, across = sorted(near, key=lambda name: near[name])  # type: ignore[assignment]
    return [
        f"The sections are not isotropic: their structure is drawn out at {angle} degrees from x. "
        f"The cell is isotropic. If the material is symmetric about that direction, give "
        f"{option('axis', along)}; if it is flattened across it, {option('axis', across)}."
    ]
