"""Find the specimen in a scan: leave out the padding round the field of view, and the air.

Whatever fills the scan's edges may be a surrounding. Each such medium is tried on a coarse copy of
the scan, and peeled off if it encloses a body with a microstructure. There may be several layers.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...messages import option
from ...progress import stage
from ..naming import MOST_PHASES
from ..sample import Scan
from .blocks import Window, bounds, in_slabs, memory_order, resampled
from .morphology import dilated, local_sums
from .segmenting.histograms import otsu, value_counts
from .segmenting.segmentation import stated_rule
from .segmenting.texture import is_noisy, mean_radius, particle_count
from .separating.pieces import connected_pieces
from .surroundings.media import Medium, is_step, media_at_the_edges
from .surroundings.outline import Outside, round_a_body, round_particles
from .surroundings.walls import wall_under

# The coarse copy has at most this many voxels a side, and a scan with fewer than the second
# number shows no outline.
COARSE_SIDE, LEAST_OUTLINED_SIDE = 96, 12
# Padding, air, and the wall of a container.
MOST_LAYERS = 3
# Less of the scan than the first share is not worth leaving out, or than the second keeping.
LEAST_OUTSIDE, LEAST_SPECIMEN = 0.005, 0.02
# A body with this many particles enclosed in it is a material, and so is one made of the second
# number. With fewer it is a particle or a clump.
FEW_ENCLOSED, FEW_TOUCHING = 3, 50
# The enclosed ones hold over this share of the particles' volume, unless the body is one giant.
ENCLOSED_SHARE = 0.25
# A matrix that is not the medium has less than this share of gaps in it.
HALO_GAPS = 0.15
# The hull of fewer particles than this is mostly chance.
HULL_PARTICLES = 50


def _likely_inclusions(scan: Scan, coarse: Array, inside: Array) -> Array:
    """Those that the user named, or all labels, or else the smaller side of a threshold."""
    if rule := stated_rule(scan):
        return rule.select(coarse) & inside
    values, counts = value_counts(coarse[inside & np.isfinite(coarse)])
    if len(values) < 2:
        return np.zeros_like(inside)
    if scan.threshold is None and len(values) > MOST_PHASES and not is_noisy(coarse, inside):
        return inside & (coarse != values[counts.argmax()])
    dark = coarse <= (otsu(values, counts) if scan.threshold is None else scan.threshold)
    return inside & (dark if 2 * dark[inside].sum() < inside.sum() else ~dark)


def _is_field_of_view(coarse: Array, outside: Outside) -> bool:
    """Whether the body is most of the scan, has several values, and lacks the padding's.

    Noise takes any value now and then.
    """
    body = outside.body
    spans = any(body.take(0, axis).any() and body.take(-1, axis).any() for axis in range(3))
    if not (spans and outside.traces) or outside.voxels.mean() > 1 / 2:
        return False
    gaps = 1 - body[~outside.voxels].mean()
    most = HALO_GAPS if is_noisy(coarse, body) else LEAST_OUTSIDE
    return bool(gaps < most and coarse[body].min() < coarse[body].max())


def _is_material(scan: Scan, coarse: Array, medium: Medium, outside: Outside) -> bool:
    inside = ~outside.voxels
    if inside.mean() < LEAST_SPECIMEN:
        return False
    if medium.constant and _is_field_of_view(coarse, outside):
        return True
    inclusions = _likely_inclusions(scan, coarse, inside)
    gaps = inside & ~outside.body
    if (gaps & ~inclusions).sum() > HALO_GAPS * inside.sum() and (
        (inclusions & outside.body).any() and inclusions[outside.body].mean() < 1 / 2
    ):
        return False  # The medium is the matrix, and the body the blur round the particles.
    pieces = connected_pieces(inclusions)
    exposed = np.unique(pieces[dilated(outside.voxels) & inclusions])
    enclosed = inclusions & ~np.isin(pieces, exposed)
    count = pieces.max() - len(exposed)
    if count >= FEW_ENCLOSED and enclosed.sum() > ENCLOSED_SHARE * inclusions.sum():
        return True
    return min(particle_count(inclusions), particle_count(inside & ~inclusions)) >= FEW_TOUCHING


def _layers(scan: Scan, coarse: Array) -> list[tuple[Medium, Outside]]:
    """From the outside inwards. Each layer's voxels include those of the layers before it."""
    layers: list[tuple[Medium, Outside]] = []
    known = np.zeros(coarse.shape, bool)
    while len(layers) < MOST_LAYERS:
        # Padding of any value must not bleed into the air beside it.
        valid = ~known & np.isfinite(coarse)
        sums = local_sums(np.where(valid, coarse, 0).astype(np.float32))
        smooth = sums / np.maximum(local_sums(valid.view(np.uint8)), 1)
        # What is darker just under the air is the surface's blur, and no further layer.
        in_air = any(not medium.constant for medium, _ in layers)
        blur = dilated(known, 2) if in_air else known
        for medium, voxels in media_at_the_edges(scan, coarse, smooth, known):
            outside = round_a_body(voxels, known)
            if (
                outside
                and (outside.voxels & ~blur).mean() > LEAST_OUTSIDE
                and _is_material(scan, coarse, medium, outside)
                and (medium.level is None or is_step(smooth, medium.level, outside.voxels, known))
            ):
                layers.append((medium, outside))
                known = outside.voxels
                break
        else:
            break
    return layers


def _mask(image: Array, layers: list[tuple[Medium, Outside]], fixed: Array) -> Array:
    """The specimen at full resolution, without the layers and the coarse voxels `fixed`.

    Where a medium is rare in the specimen, its own voxels draw the outline. A shell of air that
    stayed in would otherwise outweigh the pores.
    """
    rims = []
    for medium, (voxels, body, traces) in layers:
        sure = voxels
        if traces:
            near = dilated(voxels, corners=True)
            mouths = dilated(~body & ~near, corners=True)  # Of pores that lie open.
            sure = ~dilated(~voxels, corners=True)
            rims.append((medium, voxels | (near & ~mouths)))
        fixed = fixed | sure
    nearest = [
        np.rint(np.linspace(0, few - 1, many)).astype(int)
        for few, many in zip(fixed.shape, image.shape, strict=True)
    ]
    mask, order = np.empty_like(image, bool, subok=False), memory_order(image)

    def draw(slab: Window) -> None:
        places = [index[part] for index, part in zip(nearest, slab, strict=True)]
        outside = resampled(fixed, places, order)
        for medium, rim in rims:
            outside |= resampled(rim, places, order) & medium.select(image[slab])
        mask[slab] = ~outside

    in_slabs("outlining the specimen", draw, image)
    return mask


def _left_out(mask: Array) -> str:
    return f"Left out {1 - np.count_nonzero(mask) / mask.size:.1%} of the scan"


def _empty_corners(scan: Scan, coarse: Array) -> Array:
    """Segmented scans often give the outside the matrix's value, and only emptiness shows it."""
    if stated_rule(scan) is None and scan.threshold is None:
        values, counts = value_counts(coarse.ravel())
        particles = coarse != values[counts.argmax()]
    else:
        particles = _likely_inclusions(scan, coarse, np.ones(coarse.shape, bool))
    if particle_count(particles) < HULL_PARTICLES:
        return np.zeros_like(particles)
    return round_particles(particles, 2 * mean_radius(particles, np.ones(3)))


def _advice() -> str:
    return (
        f"{option('trim', False)} keeps it, and {option('mask')} or {option('roi')} sets another "
        "outline."
    )


def _without_layers(scan: Scan, coarse: Array, layers: list[tuple[Medium, Outside]]) -> Scan:
    """Also without a wall of another material. One that looks like the matrix gets a warning."""
    outside = layers[-1][1].voxels
    words, walls = [medium.words for medium, _ in layers], np.zeros_like(outside)
    wall = wall_under(outside, _likely_inclusions(scan, coarse, ~outside), coarse)
    if wall and wall.foreign:
        words, walls = [*words, "a wall of another material"], wall.voxels | outside
    elif wall:
        warning = (
            f"The outer {wall.voxels.sum() / (~outside).sum():.0%} of the specimen is all of one "
            f"phase, and counts in the volume fraction. If it is a tube or a coating, leave it out "
            f"with {option('mask')} or {option('roi')}."
        )
        scan = replace(scan, warnings=(*scan.warnings, warning))
    mask = _mask(scan.image, layers, walls)
    what = " and ".join(dict.fromkeys(words))
    note = f"{_left_out(mask)}, as {what} round the specimen. {_advice()}"
    return replace(scan, mask=mask, notes=(*scan.notes, note))


def _outlined(scan: Scan) -> Scan:
    sampled = (np.linspace(0, n - 1, min(n, COARSE_SIDE)).round() for n in scan.image.shape)
    places = [index.astype(int) for index in sampled]
    coarse = np.ascontiguousarray(resampled(scan.image, places, memory_order(scan.image)))
    if layers := _layers(scan, coarse):
        return _without_layers(scan, coarse, layers)
    if (empty := _empty_corners(scan, coarse)).any():
        mask = _mask(scan.image, [], empty)
        warning = (
            f"{_left_out(mask)}, at its border, where there are no "
            f"particles: the specimen seems to end there. {_advice()}"
        )
        return replace(scan, mask=mask, warnings=(*scan.warnings, warning))
    return scan


def trimmed(scan: Scan) -> Scan:
    """The scan with the specimen as its mask, and a note of that; or as it is, if that is all."""
    if (
        not scan.trim
        or scan.periodic
        or scan.mask is not None
        or min(scan.image.shape) < LEAST_OUTLINED_SIDE
    ):
        return scan
    with stage("finding the specimen"):
        return _outlined(scan)


def box_inside(mask: Array) -> tuple[slice, ...]:
    """A large window that lies wholly in the mask: its bounds, shrunk from the emptiest face."""
    window = list(bounds(mask))
    while True:
        part = mask[tuple(window)]
        faces = {
            (axis, end): np.count_nonzero(part.take(end, axis)) * part.shape[axis] / part.size
            for axis in range(3)
            for end in (0, -1)
            if part.shape[axis] > 1
        }
        if not faces or min(faces.values()) == 1:
            return tuple(window)
        axis, end = min(faces, key=faces.__getitem__)
        window[axis] = slice(window[axis].start + (end == 0), window[axis].stop + end)
