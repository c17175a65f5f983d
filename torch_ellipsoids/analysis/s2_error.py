"""The error in S2 that results and comparisons report."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_float64
from ..characterization import Target
from ..characterization.correlations.s2 import Covariance, Spectrum, at_lags, modes_within
from ..characterization.particles.structures import KEPT_BAND, kept_modes, periodic_spectrum
from ..nn import Ellipsoids
from ..progress import stage

# Lags are compared up to this share of the shortest side, beyond which a periodic cell repeats
# itself and a scan has few pairs.
LAG_RANGE = 0.25
# Steps across that range: at least the first, and more for fine features up to the second.
LAG_STEPS = 16, 48
# However large the particles, S2 is compared up to this many modes of the smaller sample.
LEAST_COMPARED_MODES = 12
# A very large cell needs more modes than a target keeps. It gets up to this many a side, times the
# cube root of its count, which bounds the memory by 10 kB a particle.
COMPARED_PER_PARTICLE = 2.8


def _band(box: Array, source: Spectrum | Covariance, feature: float) -> Array:
    """The wavenumbers (3,) that matter, as far as the source knows them."""
    least = (
        2 * math.pi * LEAST_COMPARED_MODES / min(np.cbrt(box).prod(), np.cbrt(source.box).prod())
    )
    return np.minimum(source.wavenumbers, max(KEPT_BAND / feature, least))


def _lags(box: Array, source_box: Array, wavenumber: float) -> tuple[list[Array], Array]:
    """A lattice of lags along x, y and z, and the ball within it over which S2 is compared."""
    reach = LAG_RANGE * min(box.min(), source_box.min())
    steps = int(np.clip(reach * wavenumber / np.pi, *LAG_STEPS))
    numbers = np.arange(-steps, steps + 1)
    x, y, z = np.ix_(numbers, numbers, numbers)
    return [numbers * reach / steps] * 3, x**2 + y**2 + z**2 <= steps**2


class Lagged(NamedTuple):
    """Two covariances on a cube of `lags` along each axis, and the lags that count in the error."""

    lags: Array
    cell: Array
    source: Array
    counted: Array

    @property
    def error(self) -> float:
        """|C_cell - C_source| / |C_source|, in the L2 norm."""
        wanted = self.source[self.counted]
        return math.sqrt(((self.cell[self.counted] - wanted) ** 2).sum() / (wanted**2).sum())


def lagged(cell: Spectrum | Covariance, source: Spectrum | Covariance, feature: float) -> Lagged:
    """C = S2 - fraction^2 of both, up to a quarter of the shortest side.

    Both are cut to the wavenumbers that both know, and that the source's `feature` size needs.
    """
    wavenumbers = np.minimum(cell.wavenumbers, _band(cell.box, source, feature))
    lags, ball = _lags(cell.box, source.box, wavenumbers.min())
    values = []
    for each in (cell, source):
        period = 2 * each.reach
        series = each.series(period, modes_within(wavenumbers, period))
        values.append(at_lags(series, period, lags))
        ball = ball & each.known(*np.ix_(*lags))
    return Lagged(lags[0], values[0], values[1], ball)


@stage("measuring the cell's S2")
def cell_against(cell: Ellipsoids, source: Target, exact: bool = False) -> Lagged | None:
    """`lagged` for a cell free of overlap, or None if the source has no S2."""
    if source.s2 is None:
        return None
    geometry = tuple(tensor.detach().cpu().double() for tensor in cell.geometry())
    semi_axes = as_float64(geometry[1])
    box = as_float64(geometry[3])
    needed = np.add(modes_within(_band(box, source.s2, source.feature_size), box), 1)
    per_length = COMPARED_PER_PARTICLE * np.cbrt(len(cell)) / np.cbrt(box).prod()
    most = np.maximum(kept_modes(semi_axes, box), modes_within(2 * math.pi * per_length, box))
    x, y, z = np.minimum(most, needed).tolist()
    if isinstance(source.s2, Covariance) and not exact:
        # An image's S2 has few digits, and the search has compiled these kernels already.
        centers, axes, rotations, sides = geometry
        size = sides.mean()
        scaled = centers % sides / size, axes / size, rotations, sides / size
        geometry = tuple(tensor.float() for tensor in scaled)
    values = periodic_spectrum(cell.shape, geometry, (x, y, z), exact).values
    return lagged(Spectrum(values.astype(float, copy=False), box), source.s2, source.feature_size)
