"""Volumes printed with too few decimals, as ImageJ and VGStudio do for small pores in mm."""

from __future__ import annotations

import numpy as np

from .....arrays import Array
from ..roles import MEASURES, SHAPES, SPHERES
from ..table import Remarks, Table
from .shapes import fitted_volumes
from .volumes import as_volume

# A volume of under this many steps of its last decimal is off by more than a few per cent.
COARSE_STEPS = 20
# Such rows matter if they may hold this share of the volume.
COARSE_SHARE = 0.02
# Whole numbers are counts, and no program rounds to more decimals than these.
DECIMALS = range(9)


def _on_grid(values: Array, step: float) -> Array:
    return np.abs(values / step - np.rint(values / step)) < 1e-6


def _step(volumes: Array) -> float:
    """The last decimal of the larger half, or 0. ImageJ gives the smallest with an exponent."""
    larger = volumes[volumes >= np.median(volumes[volumes > 0])]
    steps = (10.0**-decimals for decimals in DECIMALS)
    step = next((s for s in steps if larger.min() > s / 2 and _on_grid(larger, s).all()), 0)
    return step if step < 1 else 0


def _finer(table: Table) -> tuple[str, Array] | None:
    """The best other column's header, and numbers that go with the volume."""
    others = [role for (role,) in MEASURES if role != "volume" and role in table.values]
    shape = table.roles(SHAPES)
    if others and not (shape and others[0] in SPHERES):
        return table.headers[others[0]], as_volume(table, others[0])
    return (table.named(shape), fitted_volumes(table)) if shape else None


def _in_proportion(guide: Array, whole: Array) -> Array:
    """A multiple of `guide` that, once rounded, has the sum of the `whole` numbers."""
    plain = guide * whole.sum() / guide.sum()

    def excess(factor: float) -> float:
        return float(np.rint(factor * plain).sum() - whole.sum())

    if not excess(1):
        return plain
    from scipy.optimize import brentq

    return plain * brentq(excess, 0, 2 * len(plain))


def unrounded(table: Table, said: Remarks) -> Table:
    """With such volumes restored from another column, in the proportion that rounds to them."""
    if "volume" not in table.values or not (finer := _finer(table)):
        return table
    (header, guide), volumes = finer, table.values["volume"]
    if not (volumes > 0).any() or not (step := _step(volumes)):
        return table
    rows = (volumes >= 0) & (guide > 0) & _on_grid(volumes, step)
    coarse = rows & (volumes < COARSE_STEPS * step)
    stated, guide = volumes[coarse], guide[coarse]
    # One value throughout is that of equal particles, and a few rows give no proportion.
    if len(np.unique(stated)) < 2 or stated.sum() <= COARSE_SHARE * np.nansum(volumes):
        return table
    restored, finest = volumes.copy(), step * _in_proportion(guide, np.rint(stated / step))
    restored[coarse] = finest.clip(stated - step / 2, stated + step / 2)
    said.notes.append(
        f"{table.headers['volume']} is rounded to {step:g}, so {coarse.sum()} small volumes take "
        f"their further digits from {header}."
    )
    return table._replace(values=table.values | {"volume": restored})
