"""Cylinders from an orientation tensor: how fast, how dense, and how true to the tensor."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from independent.cells import Cell
from independent.cylinders import axis_tensor, gap_between_axes

import torch_ellipsoids as te

from .harness import Options, header, row

TENSORS = {"in a flow": (0.7, 0.25, 0.05), "isotropic": (1 / 3,) * 3, "planar": (0.5, 0.5, 0.0)}
REQUESTS = (20, 0.2, "in a flow"), (20, 0.15, "isotropic"), (50, 0.1, "planar")
# For each aspect, the percentage at which the search for the highest begins, and its step.
LADDERS = {10: (36, 4), 20: (24, 3), 50: (10, 2)}
# A cell counts as reached if it takes no more than this many seconds of the processor.
ALLOWED_SECONDS = 5
# The control tries each fibre at this many places.
CONTROL_PLACES = 100


def _packed(aspect: float, fraction: float, name: str, **settings: Any) -> tuple[Cell, float]:
    """The cell, and the processor's seconds from the distribution to the checked result."""
    start = time.process_time()
    given = {"orientation_tensor": TENSORS[name], "volume_fraction": fraction}
    result = te.reconstruct(te.population(1.0, aspect, shape="cylinder", **given), **settings)
    return Cell.of(result.ellipsoids), time.process_time() - start


def _judged(cell: Cell, name: str) -> tuple[float, float]:
    """The gap in radii, and the largest error of the tensor."""
    miss = np.abs(axis_tensor(cell) - np.diag(TENSORS[name])).max()
    return gap_between_axes(cell) / float(cell.semi_axes[:, 1].min()), float(miss)


def fibres(options: Options) -> None:
    if not options.quick:  # So that no time includes a kernel's compilation.
        _packed(*REQUESTS[0], count=100)
    figures = "smallest gap, radii", "error of the tensor", "control: gap at random places"
    header("fibres", "count", *figures, "s")
    for aspect, fraction, name in options.size(REQUESTS, REQUESTS[1:2]):
        for count in options.size((1000, 10_000), (30,)):
            cell, seconds = _packed(aspect, fraction, name, count=count, seed=options.seed)
            scattered = np.random.default_rng(options.seed).random((count, 3)) * cell.box
            control = _judged(cell._replace(centers=scattered), name)[0]
            label = f"aspect {aspect}, {100 * fraction:g} %, {name}"
            row(label, count, *_judged(cell, name), control, seconds)


def _reached(aspect: float, fraction: float, name: str, count: int, seed: int) -> Cell | None:
    end = time.process_time() + ALLOWED_SECONDS
    settings = {"count": count, "seed": seed, "callback": lambda _: time.process_time() > end}
    try:
        cell = _packed(aspect, fraction, name, **settings)[0]
    except te.NoValidCellError:
        return None
    gap, miss = _judged(cell, name)
    if gap < 0.1 or miss > 0.002:
        raise AssertionError(f"a cell has a gap of {gap} radii, and misses its tensor by {miss}")
    return cell


def _added_at_random(cell: Cell, seed: int) -> float:
    """The share of the cell's fibres that find room one by one, until the first that finds none."""
    rng, centers = np.random.default_rng(seed), np.empty_like(cell.centers)
    order, gap = rng.permutation(len(centers)), 0.1 * cell.semi_axes[:, 1].min()
    for placed in range(len(centers)):
        rows = order[: placed + 1]
        some = cell._replace(semi_axes=cell.semi_axes[rows], rotations=cell.rotations[rows])
        for _ in range(CONTROL_PLACES):
            centers[placed] = rng.random(3) * cell.box
            if gap_between_axes(some._replace(centers=centers[: placed + 1])) >= gap:
                break
        else:
            return placed / len(centers)
    return 1.0


def _highest(aspect: float, name: str, ladder: range, count: int, seed: int) -> tuple[str, str]:
    """The last percentage of the `ladder` that is reached, and the control's in that cell."""
    found = None
    for percent in ladder:
        if (cell := _reached(aspect, percent / 100, name, count, seed)) is None:
            break
        found = percent, cell
    if found is None:
        return f"under {ladder.start}", ""
    return str(found[0]), f"{found[0] * _added_at_random(found[1], seed):.0f}"


def densest(options: Options) -> None:
    """The control adds the same fibres at random places, and neither moves nor turns them."""
    count, names = options.size(300, 20), options.size([*TENSORS], ["planar"])
    if not options.quick:  # So that no time includes a kernel's compilation.
        _packed(*REQUESTS[0], count=100)
    header(f"highest fraction of {count} fibres, %", *names, "control: added at random")
    for aspect, (first, step) in options.size(LADDERS, {10: (25, 50)}).items():
        ladder = range(first, 60, step)
        found = [_highest(aspect, name, ladder, count, options.seed) for name in names]
        reached, controls = zip(*found, strict=True)
        row(f"aspect {aspect}", *reached, ", ".join(controls))
