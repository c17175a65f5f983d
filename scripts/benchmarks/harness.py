"""Sources, the bridge to the referee, and tables."""

from __future__ import annotations

import functools

import cases
import referee

import torch_ellipsoids as te


def target_of(source: referee.Structure) -> te.Target:
    return te.characterize(te.Ellipsoids(*source))


def judged(result: te.Result) -> referee.Structure:
    """The result as the referee takes it. Raises if the referee finds an overlap."""
    cell = referee.Structure(*(t.detach().numpy() for t in result.ellipsoids.geometry()))
    if referee.smallest_gap(cell) < 0:
        raise AssertionError("the referee found an overlap")
    return cell


@functools.cache
def warm_up() -> None:
    """Load or compile every kernel that a reconstruction uses."""
    target = target_of(cases.make("ellipsoids", 200, 0.2, 0))
    for scale in (1, 0.7, 2):
        te.reconstruct(target, scale=scale, restarts=0)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)
