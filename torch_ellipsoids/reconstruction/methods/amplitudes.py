"""How well a cell, or a part of one, explains the amplitudes |F| of its source."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import torch

from ...arrays import Array, Modes
from ...characterization.correlations.s2 import Spectrum
from ...functional.fourier.kernels import mode_numbers
from ..contact.packing import Packing
from ..search.grids import Grid, multiplicity, wavenumbers

# The share of a placed particle's contribution that the likelihood believes; the rest is noise.
TRUST = 0.85
# Grid points for each mode in a map of scores. Fewer miss the peaks.
SCORES_PER_MODE = 2.6
# The expected power is summed exactly if that takes up to this many terms, or about a second.
EXACT_TERMS = 4e8
# Otherwise it is read from the spectrum, if the particles' own lags cover under this share of all.
OWN_LAGS_SHARE = 0.1
# Those lags reach as far as the particles are long, leaving out this share of the longest.
OVERLONG = 0.02
# Power that is read from the spectrum is noisy, so it is held above this share of its median.
LEAST_POWER = 0.3


def _decay(packing: Packing, modes: Modes) -> Array:
    """(X, Y, Z): roughly the factor by which the power has fallen at each mode."""
    return 1 + (wavenumbers(modes, packing.box) * packing.radii.mean()) ** 4


def expected_power(packing: Packing, spectrum: Spectrum, modes: Modes) -> Array:
    """(X, Y, Z): the mean of |F|^2 over all arrangements, which is the sum of f_i^2.

    That sum is the transform of each particle's correlation with itself, so for many shapes it is
    taken from the short lags of S2. A sample of the shapes would not do: its error shows in a map
    of scores as peaks far higher than those of a true pair.
    """
    summation = packing.summation(modes, np.float32, reuse=False)
    reach = 2 * np.quantile(packing.semi_axes[:, 2], 1 - OVERLONG)
    covered = 4 / 3 * math.pi * reach**3 / packing.box.prod()
    if (
        len(summation.firsts) * math.prod(summation.shape) <= EXACT_TERMS
        or covered > OWN_LAGS_SHARE
    ):
        return summation.power(summation.everyone)
    grid, decay = Grid(modes, packing.box), _decay(packing, modes)
    x, y, z = grid.offsets(np.zeros(3))
    own = grid.values(spectrum.truncated(modes) * decay) * (x**2 + y**2 < reach**2 - z**2)
    level = grid.even_series(own)
    return (np.maximum(level, LEAST_POWER * np.median(level)) / decay).astype(np.float32)


class Band:
    """The amplitudes up to some modes, each divided by its expected size for these shapes.

    Given the expected `power`, it keeps no table of form factors, and serves only for insertion.
    """

    def __init__(
        self,
        packing: Packing,
        spectrum: Spectrum,
        modes: Modes,
        dtype: type,
        power: Array | None = None,
    ) -> None:
        self.packing, self.modes = packing, modes
        self.summation = packing.summation(modes, dtype, reuse=power is None)
        if power is None:
            power = self.summation.power(self.summation.everyone)
        # Equal spheres have modes where every form factor vanishes.
        floor = 1e-3 * (packing.shares**2).sum() / _decay(packing, modes)
        self.whitening = ((power + floor) ** -0.5).astype(dtype)
        self.whitening[0, 0, 0] = 0
        self.amplitudes = (np.sqrt(spectrum.truncated(modes).clip(0)) * self.whitening).astype(
            dtype
        )
        counts = multiplicity(modes)
        self.weights = (counts / counts.sum()).astype(dtype)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.modes, self.packing.box, SCORES_PER_MODE)

    def _residual(self, positions: Array) -> tuple[float, Array]:
        """The mean of (|F| - A)^2, and that difference with the phase of F; both whitened."""
        model = self.summation.transform(positions) * self.whitening
        size = np.sqrt(model[0] ** 2 + model[1] ** 2)
        excess = size - self.amplitudes
        loss = float((self.weights * excess**2).sum(dtype=np.float64))
        return loss, excess / np.maximum(size, 1e-30) * model

    def objective(self, centers: Array) -> tuple[float, Array]:
        """The mean of (|F| - A)^2, which is about 0.43 for random centres, and its gradient."""
        box = self.packing.box
        loss, difference = self._residual(centers / box)
        slope = 2 * self.weights * self.whitening * difference
        return loss, self.summation.position_gradient(centers / box, slope) / box

    def likelihood_slope(self, partial: Array, placed: Array | float) -> Array:
        """The gradient in F (2, X, Y, Z) of the Rice log-likelihood, for a part of the cell.

        `placed` is the share of each mode's expected power that this part accounts for.
        """
        model = partial * (TRUST * self.whitening)
        variance = 1 - TRUST**2 * np.minimum(placed, 1, dtype=partial.dtype)
        # I1(x) / I0(x) is x / sqrt(4 + x^2) to within 8 %, and x = 2 A |P| / variance.
        pull = self.amplitudes**2
        ratio = pull / np.sqrt(variance**2 + pull * (model[0] ** 2 + model[1] ** 2))
        return model * ((ratio - 1) * self.whitening / variance)

    def expected_peak(self, shape: Array, placed: Array) -> float:
        """The height that `likelihood_slope` times `shape` sums to at a particle's true centre.

        This holds while the share `placed` of each mode's power is small.
        """
        terms = self.weights * placed * (shape * self.whitening) ** 2
        return TRUST * float(terms.sum()) / float(self.weights[0, 0, 0])

    def support(self, centers: Array) -> Array:
        """(N,): how much the amplitudes ask for each particle where it is."""
        positions = centers / self.packing.box
        slope = self.likelihood_slope(self.summation.transform(positions), 1.0)
        return (
            self.summation.strength_gradient(positions, slope * self.weights)
            / self.packing.radii**2
        )

    def reassigned(self, centers: Array, suspects: int) -> Array:
        """The same sites, each with the shape that the difference map shows there.

        Insertion readily puts a particle on the site of a similar one, and no descent undoes that.
        Only the `suspects` particles that the difference map finds most amiss take part.
        """
        from scipy.optimize import linear_sum_assignment

        positions, rows = centers / self.packing.box, self.summation.everyone
        # Amplitudes with the model's phases show half of what is missing.
        difference = -2 * self._residual(positions)[1]
        if len(rows) > suspects:
            slope = difference * (self.weights * self.whitening)
            wanted = self.summation.strength_gradient(positions, slope) / self.packing.radii
            rows = np.argsort(-np.abs(wanted))[:suspects]
        x, y, z = (
            torch.exp(2j * math.pi * torch.from_numpy(positions[rows, k, None] * numbers)).to(
                torch.complex64
            )
            for k, numbers in enumerate(mode_numbers(self.modes))
        )
        root = np.sqrt(self.weights)
        missing = torch.complex(*torch.from_numpy(difference * root))
        table = torch.from_numpy(self.summation.form_factors(rows) * (self.whitening * root))
        seen = table.clone()
        for site in range(len(rows)):
            seen[site] += (missing * x[site, :, None, None] * (y[site, :, None] * z[site])).real
        agreement = (table.flatten(1) @ seen.flatten(1).T).numpy()
        moved = centers.copy()
        moved[rows] = centers[rows[linear_sum_assignment(agreement, maximize=True)[1]]]
        return moved
