"""What an instrument draws on a micrograph: its information bar, scale bar and frame."""

from __future__ import annotations

import numpy as np

from ....arrays import Array

# Pixels count as equal within this share of the image's range, which allows for JPEG's ringing.
SAME_LEVEL = 0.06
# A row is blank if this share of it is equal, and plain if the second is, as a row of text is.
BLANK_ROW, PLAIN_ROW = 0.97, 0.55
# An information bar takes up to this share of the height.
TALLEST_BAR = 0.3
# A level that is the usual one in under this share of the other rows belongs to the bar alone.
FOREIGN = 0.05
# A scale bar is at least this many pixels long, and this many times as long as it is thick.
SHORTEST_SCALE, SCALE_ASPECT = 24, 5
# It lies within this share of the image from an edge. More lines than the second are particles.
SCALE_MARGIN, MOST_LINES = 0.25, 4
# Its label lies within this share of its length, or of the image's height if that is more.
LABEL_ROOM = 0.35, 0.06
# A margin of the matrix's own level is a frame from this many rows on.
PLAIN_MARGIN = 30
# A round field leaves more than this share of its image empty, and its rim is this many pixels
# wide.
ROUND_CORNERS, FIELD_RIM = 0.1, 3


def _rows(image: Array, tolerance: float) -> tuple[Array, Array]:
    """Each row's median, and the share of the row that equals it."""
    levels = np.median(image, 0)
    return levels, (np.abs(image - levels) <= tolerance).mean(0)


def _bar_height(image: Array, tolerance: float, scales: Array) -> int:
    """How many of the last rows are an information bar. `scales` marks rows with a scale bar."""
    levels, shares = _rows(image, tolerance)
    count = len(levels)
    for first in np.flatnonzero(shares >= BLANK_ROW):
        if first < (1 - TALLEST_BAR) * count or (shares[first:] >= PLAIN_ROW).mean() < 0.7:
            continue
        # The bar may have a level of its own, or only a line of one along its top.
        for level in (levels[first], np.median(levels[first:])):
            like = (np.abs(levels - level) <= tolerance) & (shares >= PLAIN_ROW)
            if like[first] and like[:first].mean() < FOREIGN:
                return count - int(first)
    # A bar of the matrix's own level shows only by its scale, and begins at a blank row above that.
    marked = np.flatnonzero(scales & (np.arange(count) > (1 - TALLEST_BAR / 2) * count))
    if len(marked):
        blank = np.flatnonzero(shares[: marked[0]] == 1)
        blank = blank[blank > marked[0] - TALLEST_BAR / 2 * count]
        if len(blank) > 2 and (shares[: blank[0]] == 1).mean() < FOREIGN:
            return count - int(blank[0])
    return 0


def _lines(drawn: Array) -> list[tuple[slice, slice]]:
    """The slender, solid rectangles along x that stand free above and below."""
    from scipy import ndimage

    level = drawn.view(np.uint8)
    long = ndimage.maximum_filter1d(
        ndimage.minimum_filter1d(level, SHORTEST_SCALE + 1, 0, mode="constant"),
        SHORTEST_SCALE + 1,
        0,
    )
    found = []
    for x, y in ndimage.find_objects(ndimage.label(long)[0]):
        slender = x.stop - x.start >= SCALE_ASPECT * (y.stop - y.start)
        beside = [row for row in (y.start - 1, y.stop) if 0 <= row < drawn.shape[1]]
        if slender and long[x, y].mean() > 0.97 and drawn[x, beside].mean(0).max(initial=0) < 0.25:
            found.append((x, y))
    return found


def _scale_bars(image: Array, tolerance: float) -> list[tuple[slice, slice]]:
    width, height = image.shape
    bars = []
    for drawn in (image >= image.max() - 2 * tolerance, image <= image.min() + 2 * tolerance):
        lines = [line for line in _lines(drawn) if line[0].stop - line[0].start < 0.9 * width]
        if len(lines) <= MOST_LINES:
            edge = SCALE_MARGIN * height
            bars += [(x, y) for x, y in lines if y.stop < edge or y.start > height - edge]
    return bars


def _with_label(image: Array, x: slice, y: slice, tolerance: float) -> tuple[slice, slice]:
    """The room round a scale bar that holds its text, and all of any box behind it."""
    from scipy import ndimage

    room = int(max(LABEL_ROOM[0] * (x.stop - x.start), LABEL_ROOM[1] * image.shape[1]))
    low, high = np.array([x.start, y.start]) - room, np.array([x.stop, y.stop]) + room
    above = (x.start + x.stop) // 2, max(y.start - 2, 0)
    behind = ndimage.label(np.abs(image - image[above]) <= tolerance)[0]
    box = ndimage.find_objects((behind == behind[above]).view(np.uint8))[0]
    if image[box].size < SCALE_MARGIN * image.size:
        low = np.minimum(low, [side.start - 2 for side in box])
        high = np.maximum(high, [side.stop + 2 for side in box])
    return slice(max(low[0], 0), high[0]), slice(max(low[1], 0), high[1])


def _frame_width(image: Array, tolerance: float) -> int:
    """How many of the last rows are blank, and unlike what the material gives."""
    levels, shares = _rows(image, tolerance)
    blank = (shares >= BLANK_ROW) & (np.abs(levels - levels[-1]) <= tolerance)
    width = int(np.argmin(blank[::-1]))
    middle = np.abs(np.median(image[:, : len(blank) - width]) - levels[-1]) > tolerance
    return width * bool(
        middle or (width >= PLAIN_MARGIN and blank[: -width or None].mean() < FOREIGN)
    )


def _round_field(image: Array, tolerance: float) -> Array | None:
    """The disc of an eyepiece, if the corners round it have one level that the material lacks."""
    corners = image[:: image.shape[0] - 1, :: image.shape[1] - 1]
    shown = np.abs(image - corners[0, 0]) > tolerance
    middle = shown[tuple(slice(n // 3, -(n // 3)) for n in shown.shape)]
    if np.ptp(corners) > tolerance or middle.mean() < 0.5:
        return None
    filled = (np.flatnonzero(shown.any(1 - axis)) for axis in (0, 1))
    x, y = np.ix_(
        *(np.arange(n) - (own[0] + own[-1]) / 2 for n, own in zip(shown.shape, filled, strict=True))
    )
    radii = np.hypot(x, y)
    inside = radii < radii[shown].max() - FIELD_RIM
    return inside if 1 - inside.mean() > ROUND_CORNERS else None


def material_in(pixels: Array) -> tuple[Array, list[str]]:
    """The mask of what is no overlay, and what was found.

    A little too much may be left out. That loses data but biases nothing, since an overlay lies
    where it does whatever the material is.
    """
    image = np.nan_to_num(pixels.astype(np.float32))
    mask, found = np.ones(image.shape, bool), []
    tolerance = SAME_LEVEL * float(np.ptp(image))
    if len(np.unique(image[::4, ::4])) <= 1 / SAME_LEVEL:  # Segmented values may be close.
        tolerance = 0.0
    if (field := _round_field(image, tolerance)) is not None:
        return field, ["the surroundings of a round field"]
    bars, scales = _scale_bars(image, tolerance), np.zeros(image.shape[1], bool)
    for _, y in bars:
        scales[y] = True
    for side in (slice(None), slice(None, None, -1)):
        # A bar within the noise of the matrix's level still differs from it by having none.
        if height := max(_bar_height(image[:, side], t, scales[side]) for t in {tolerance, 0.0}):
            mask[:, side][:, -height - 2 :] = False
            found.append("an information bar or a frame")
        if width := _frame_width(image[side].T, tolerance):
            mask[side][-width - 2 :] = False
            found.append("an information bar or a frame")
    for x, y in bars:
        if mask[x, y].any():
            mask[_with_label(image, x, y, tolerance)] = False
            found.append("a scale bar")
    return mask, found
