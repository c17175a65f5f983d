"""S2 along directions and by radius, and the cluster correlation function, as layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .. import functional
from ..errors import InputError
from ..functional.autograd.precision import full_precision
from ..functional.fourier.correlations import cluster_spectra, summed_squares
from ..functional.fourier.spectrum import per_axis
from .fourier import FourierS2
from .geometry import Cell, Geometry
from .validation import as_rows, as_tensor


def _distances(values: Any) -> Tensor:
    distances = as_tensor("distances", values)
    if distances.ndim != 1 or not distances.isfinite().all():
        raise InputError(
            f"distances must be a list of finite lengths; got shape {tuple(distances.shape)}"
        )
    return distances


class RadialS2(nn.Module):
    """S2 averaged over all directions, at `distances` (R,) in the cell's unit; shape (..., R).

    The series is cut at `modes`, which rounds off the cusp at distance 0.
    """

    distances: Tensor

    def __init__(self, distances: Any, modes: int | Sequence[int] = 16) -> None:
        super().__init__()
        self.spectrum = FourierS2(modes)
        self.register_buffer("distances", _distances(distances))

    @full_precision
    def forward(self, cell: Cell) -> Tensor:
        return functional.radial_s2(self.spectrum(cell), cell.box, self.distances.to(cell.box))


class DirectionalS2(nn.Module):
    """S2 at `distances` (R,) along `directions` (D, 3), by default x, y and z; (..., D, R)."""

    lags: Tensor

    def __init__(
        self, distances: Any, directions: Any = None, modes: int | Sequence[int] = 16
    ) -> None:
        super().__init__()
        vectors = as_rows(
            "directions", torch.eye(3) if directions is None else directions, 3
        ).double()
        if vectors.ndim != 2 or not (vectors.norm(dim=1) > 0).all():
            raise InputError(
                f"directions must be vectors (D, 3), none zero; got {vectors.tolist()}"
            )
        self.spectrum = FourierS2(modes)
        units = vectors / vectors.norm(dim=1, keepdim=True)
        self.register_buffer("lags", units[:, None] * _distances(distances)[:, None])

    @full_precision
    def forward(self, cell: Cell) -> Tensor:
        values = functional.s2_at(
            self.spectrum(cell), cell.box, self.lags.flatten(0, 1).to(cell.box)
        )
        return values.unflatten(-1, self.lags.shape[:2])


class ClusterCorrelation(nn.Module):
    """The spectrum of C2, the chance that two points lie in one and the same ellipsoid.

    Its shape and order are those of `FourierS2`. It does not depend on the centres.
    """

    def __init__(self, modes: int | Sequence[int] = 16) -> None:
        super().__init__()
        self.modes = per_axis(modes)

    @full_precision
    def forward(self, cell: Cell) -> Tensor:
        whole = Geometry.of(cell)
        if whole.fusible:
            found = cluster_spectra(*whole.flattened()[1:], per_axis(self.modes))
            return found.reshape(whole.centers.shape[:-2] + found.shape[1:])
        factors = whole.shape.form_factors
        return whole.each(
            lambda _, axes, frames, box: summed_squares(factors, axes, frames, box, self.modes)
        )

    def real_space(self, cell: Cell, grid: int | Sequence[int] | None = None) -> Tensor:
        """C2 at the lags (i, j, k) * box / grid."""
        return functional.real_space_s2(self(cell), grid)
