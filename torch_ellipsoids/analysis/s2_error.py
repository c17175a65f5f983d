"""The error in S2 that results and comparisons report."""

import math

import numpy as np

from ..arrays import Array, as_float64
from ..characterization import Target
from ..characterization.correlation import Covariance, Spectrum, at_lags, modes_within
from ..characterization.structures import KEPT_BAND, kept_modes, periodic_spectrum
from ..nn import Ellipsoids

# Lags are compared up to this share of the shortest side, beyond which a periodic cell repeats
# itself and a scan has few pairs.
LAG_RANGE = 0.25
# Steps across that range: at least the first, and more for fine features up to the second.
LAG_STEPS = 16, 48
# However large the particles, S2 is compared up to this many modes of the smaller sample.
LEAST_MODES = 12


def _band(box: Array, source: Target) -> Array:
    """The wavenumbers (3,) that matter, as far as the source knows them."""
    least = 2 * math.pi * LEAST_MODES / min(np.cbrt(box).prod(), np.cbrt(source.box).prod())
    return np.minimum(source.s2.wavenumbers, max(KEPT_BAND / source.feature_size, least))


def _lags(box: Array, source_box: Array, wavenumber: float) -> tuple[list[Array], Array]:
    """A lattice of lags along x, y and z, and the ball within it over which S2 is compared."""
    reach = LAG_RANGE * min(box.min(), source_box.min())
    steps = int(np.clip(reach * wavenumber / np.pi, *LAG_STEPS))
    numbers = np.arange(-steps, steps + 1)
    x, y, z = np.ix_(numbers, numbers, numbers)
    return [numbers * reach / steps] * 3, x**2 + y**2 + z**2 <= steps**2


def s2_error(s2: Spectrum | Covariance, box: Array, source: Target) -> float:
    """|C - C_source| / |C_source| over lags up to a quarter of the shortest side.

    C is the covariance S2 - fraction^2 of a sample with sides `box`, and the norm is L2. Both are
    cut to the wavenumbers that both know.
    """
    wavenumbers = np.minimum(s2.wavenumbers, _band(box, source))
    lags, ball = _lags(box, source.box, wavenumbers.min())
    values = []
    for each in (s2, source.s2):
        period = 2 * each.reach
        series = each.series(period, modes_within(wavenumbers, period))
        values.append(at_lags(series, period, lags)[ball])
    return float(np.sqrt(((values[0] - values[1]) ** 2).sum() / (values[1] ** 2).sum()))


def cell_error(cell: Ellipsoids, source: Target, exact: bool) -> float:
    """`s2_error` of a float64 cell, without the modes that `characterize` keeps for recovery."""
    geometry = tuple(tensor.detach() for tensor in cell.geometry())
    semi_axes, box = as_float64(geometry[1]), as_float64(geometry[3])
    x, y, z = np.minimum(
        kept_modes(semi_axes, box), np.add(modes_within(_band(box, source), box), 1)
    ).tolist()
    return s2_error(periodic_spectrum(geometry, (x, y, z), exact), box, source)
