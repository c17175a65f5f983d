"""Other views of the two-point correlation, and the cluster correlation function."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from ...arrays import Array, Modes
from ..autograd.fusion import Fusion, suits_kernels
from ..autograd.transforms import traceable
from .kernels import form_factor_table, mode_numbers, sloped_tables, spectrum_shape
from .spectrum import cell_units, form_factors, mode_lines, per_axis, plain_balls

# Form factors are squared this many terms at a time, which bounds the memory without gradients.
BLOCK_TERMS = 2**22
# The kernels take this many at a time, which stay in the processor's cache.
CACHED_TERMS = 2**18


def summed_squares(
    factors: Callable[[Tensor, Tensor, Tensor, Modes], Tensor],
    semi_axes: Tensor,
    rotations: Tensor,
    box: Tensor,
    modes: Modes,
) -> Tensor:
    """sum_i f_i^2 (X, Y, Z), for particles of any shape with these form `factors`."""
    size = max(1, BLOCK_TERMS // math.prod(spectrum_shape(modes)))
    blocks = zip(semi_axes.split(size), rotations.split(size), strict=True)
    parts = ((factors(*block, box, modes) ** 2).sum(0) for block in blocks)
    return sum(parts, next(parts))


class _ClusterSum(Fusion):
    """`summed_squares` (C, X, Y, Z) of spans (C, N, 3, 3) and shares (C, N), which pad with 0."""

    def _tables(
        self, tabulate: Callable[..., Array], spans: Array, shares: Array
    ) -> Iterator[tuple[tuple[Array, Array], Array]]:
        """The places (cell, ellipsoid) of a block of ellipsoids, and their tables."""
        modes, (cells, rows) = per_axis(self.settings), shares.nonzero()
        size = max(1, CACHED_TERMS // math.prod(spectrum_shape(modes)))
        for start in range(0, len(rows), size):
            block = cells[start : start + size], rows[start : start + size]
            yield block, tabulate(spans[block], shares[block], modes, np.dtype(float))

    def shape(self, *inputs: Tensor) -> Sequence[int]:
        return inputs[0].shape[0], *spectrum_shape(per_axis(self.settings))

    def values(self, dtype: str, spans: Array, shares: Array) -> Array:
        total = np.zeros((len(spans), *spectrum_shape(per_axis(self.settings))))
        for (cells, _), table in self._tables(form_factor_table, spans, shares):
            numbers, starts = np.unique(cells, return_index=True)
            for cell, rows in zip(numbers, np.split(table, starts[1:]), strict=True):
                total[cell] += np.einsum("nxyz,nxyz->xyz", rows, rows)
        return total

    def gradients(
        self, upstream: Array, wanted: Sequence[bool], spans: Array, shares: Array
    ) -> tuple[Array, Array]:
        by_span, by_share = np.zeros_like(spans), np.zeros_like(shares)
        grid = np.stack(np.meshgrid(*mode_numbers(per_axis(self.settings)), indexing="ij"), -1)
        products = torch.from_numpy(grid[..., None] * grid[..., None, :] * 1.0)
        for block, (table, slopes) in self._tables(sloped_tables, spans, shares):
            pulls = upstream[block[0]] * table
            by_share[block] = np.einsum("nxyz,nxyz->n", pulls, table) / shares[block]
            by_span[block] = torch.tensordot(torch.from_numpy(pulls * slopes), products, 3).numpy()
        return 2 * by_span, 2 * by_share

    def twin(self, spans: Tensor, shares: Tensor) -> Tensor:
        balls = plain_balls(spans.flatten(0, 1), per_axis(self.settings)).unflatten(0, shares.shape)
        return (shares[..., None, None, None] * balls).square().sum(1)


@traceable
def cluster_spectra(
    semi_axes: Tensor, rotations: Tensor, box: Tensor, mask: Tensor, modes: Modes
) -> Tensor:
    """`cluster_spectrum` of C cells (C, N, ...) with finite padding, through the kernels."""
    spans, shares = cell_units(semi_axes, rotations, box)
    return _ClusterSum(*modes)(spans, shares * mask)


def cluster_spectrum(
    semi_axes: Tensor, rotations: Tensor, box: Tensor, modes: int | Sequence[int]
) -> Tensor:
    """sum_i f_i^2 (X, Y, Z): the spectrum of the chance that two points lie in one ellipsoid."""
    if not suits_kernels(semi_axes):
        return summed_squares(form_factors, semi_axes, rotations, box, per_axis(modes))
    mask = torch.ones_like(semi_axes[None, :, 0], dtype=torch.bool)
    return cluster_spectra(semi_axes[None], rotations[None], box[None], mask, per_axis(modes))[0]


def _terms(spectrum: Tensor, box: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The coefficients, doubled for their conjugates, and the wavenumbers along x, y and z."""
    x, y, z = spectrum.shape[-3:]
    lines = mode_lines((x // 2, y // 2, z - 1), spectrum)
    waves = [2 * math.pi * lines[k] / box[..., k, None] for k in range(3)]
    return spectrum * (1 + lines[2].sign()), waves


def s2_at(spectrum: Tensor, box: Tensor, lags: Tensor) -> Tensor:
    """The series with this `spectrum` (..., X, Y, Z), summed at any `lags` (L, 3); (..., L)."""
    coefficients, waves = _terms(spectrum, box)
    x, y, z = (waves[k].unsqueeze(-1) * lags[:, k] for k in range(3))
    # The cosine of a sum of three angles is taken one axis at a time.
    rows, y = coefficients.flatten(-3, -2), y.unsqueeze(-3)
    real, imag = ((rows @ part).unflatten(-2, spectrum.shape[-3:-1]) for part in (z.cos(), z.sin()))
    cosines, sines = y.cos(), y.sin()
    real, imag = (real * cosines - imag * sines).sum(-2), (real * sines + imag * cosines).sum(-2)
    return (real * x.cos() - imag * x.sin()).sum(-2)


def _folded(values: Tensor, axis: int) -> Tensor:
    """The sum over the modes m and -m along `axis`, for m from 0 up."""
    highest = values.shape[axis] // 2
    zero, ahead, behind = values.split([1, highest, highest], axis)
    return torch.cat([zero, ahead + behind.flip(axis)], axis)


def radial_s2(spectrum: Tensor, box: Tensor, radii: Tensor) -> Tensor:
    """Its exact mean over all directions, sum |F|^2 sin(w r) / (w r), at `radii` (R,); (..., R)."""
    coefficients, (x, y, z) = _terms(spectrum, box)
    coefficients = _folded(_folded(coefficients, -3), -2)
    x, y = x[..., : coefficients.shape[-3]], y[..., : coefficients.shape[-2]]
    squares = (
        x[..., None, None] ** 2 + y[..., None, :, None] ** 2 + z[..., None, None, :] ** 2
    ).flatten(-3)
    # Mode 0 is kept out of the root, which has no slope there.
    angles, coefficients = squares[..., 1:, None].sqrt() * radii, coefficients.flatten(-3)
    rest = coefficients[..., None, 1:] @ torch.sinc(angles / math.pi)
    return coefficients[..., :1] + rest.squeeze(-2)
