"""One value for each pixel of colour pictures, by the same rule for all of them."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from .pictures import FEW_COLOURS

# The shares of red, green and blue in a pixel's brightness (ITU-R BT.601).
BRIGHTNESS = np.array([0.299, 0.587, 0.114])
# If brightness has under this share of the contrast that the colours have, it is not what parts
# them.
FAINT_BRIGHTNESS = 0.6
# Channels that differ by this share of their range make a colour. On an otherwise grey picture,
# up to the second share of such pixels is an annotation.
VIVID, MOST_ANNOTATION = 0.25, 0.03
# The colours are judged on about this many pixels of each picture.
JUDGED_PIXELS = 100_000


def _packed(colours: Array) -> Array:
    return colours.astype(np.int64) @ [2**32, 2**16, 1]


def _annotated(colours: Array) -> Array | None:
    """What is drawn in colour on a grey micrograph, with a margin; None if nothing is."""
    from scipy import ndimage

    chroma = np.ptp(colours, axis=-1) / max(float(np.ptp(colours)), 1e-30)
    # The most vivid spots of a tinted constituent, such as etched pearlite, are no annotation.
    vivid, tinted = chroma > VIVID, chroma > np.median(chroma) + VIVID / 2
    if (
        not vivid.any()
        or (vivid | tinted).mean() > MOST_ANNOTATION
        or len(np.unique(colours[~vivid, 1])) <= 4 * FEW_COLOURS
    ):
        return None
    # Gaps within the lettering go too, or they would pass for small profiles.
    return ndimage.maximum_filter(vivid, 9)


def _by_index(pictures: list[Array], keys: Array) -> tuple[list[Array], str]:
    """A segmented picture's colours count from 0, darkest first."""
    colours = keys[:, None] >> np.array([32, 16, 0]) & 0xFFFF
    order = np.argsort(colours @ BRIGHTNESS, kind="stable")
    values = [np.argsort(order)[np.searchsorted(keys, _packed(each))] for each in pictures]
    listed = (f"{k} is RGB {tuple(colour)}" for k, colour in enumerate(colours[order].tolist()))
    return [each.astype(np.uint8) for each in values], f"Of the values, {', '.join(listed)}."


def _by_contrast(pictures: list[Array], sample: Array) -> tuple[list[Array], str]:
    spread = np.cov(sample.T)
    variances, directions = np.linalg.eigh(spread)
    weights, note = BRIGHTNESS, "Colours are read by their brightness."
    if BRIGHTNESS @ spread @ BRIGHTNESS < FAINT_BRIGHTNESS**2 * variances[-1] * (
        BRIGHTNESS @ BRIGHTNESS
    ):
        weights = directions[:, -1] / np.abs(directions[:, -1]).sum()
        weights = (weights * (np.sign(weights @ BRIGHTNESS) or 1)).round(2)
        terms = " ".join(f"{w:+.2f} {channel}" for w, channel in zip(weights, "RGB", strict=True))
        note = f"The colours differ in hue more than in brightness, so a pixel's value is {terms}."
    whole = sample.dtype.kind in "iu"
    values = [each @ weights.astype(np.float32) for each in pictures]
    return [np.rint(each) if whole else each for each in values], note


def _without_cutout(picture: Array) -> Array:
    """Where all that is opaque has one colour, the opacity is the segmentation."""
    if picture.shape[2:] != (4,) or (opaque := picture[..., 3] > 0).all() or not opaque.any():
        return picture
    return picture if np.ptp(picture[opaque, :3], axis=0).any() else picture[..., 3]


def values_of(pictures: list[Array]) -> tuple[list[Array], list[Array | None], tuple[str, ...]]:
    """Each picture's values, its mask where it is transparent or drawn on, and notes."""
    if all(each.ndim == 2 for each in pictures):
        return pictures, [None for _ in pictures], ()
    pictures = list(map(_without_cutout, pictures))
    masks: list[Array | None] = [
        each[..., 3] > 0 if each.shape[2:] == (4,) and not each[..., 3].all() else None
        for each in pictures
    ]
    notes = ["Transparent pixels are left out."] * any(mask is not None for mask in masks)
    coloured = [each[..., :3] if each.ndim == 3 else np.dstack([each] * 3) for each in pictures]
    for k, each in enumerate(coloured):
        if pictures[k].ndim == 3 and (drawn := _annotated(each)) is not None:
            masks[k] = ~drawn if (own := masks[k]) is None else own & ~drawn
            coloured[k] = np.dstack([each[..., 1]] * 3)
            notes.append(f"What is drawn in colour is left out: {drawn.mean():.1%} of an image.")
    if all((each == each[..., :1]).all() for each in coloured):
        return [each[..., 0] for each in coloured], masks, tuple(dict.fromkeys(notes))
    flat = [each.reshape(-1, 3) for each in coloured]
    sample = np.concatenate([each[:: 1 + len(each) // JUDGED_PIXELS] for each in flat])
    keys = np.unique(_packed(sample)) if sample.dtype.kind == "u" else np.arange(FEW_COLOURS + 1)
    if len(keys) <= FEW_COLOURS:
        keys = np.unique(np.concatenate([np.unique(_packed(each)) for each in flat]))
    few = len(keys) <= FEW_COLOURS
    values, note = _by_index(coloured, keys) if few else _by_contrast(coloured, sample)
    return values, masks, (*dict.fromkeys(notes), note)
