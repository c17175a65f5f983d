"""The analytical spectrum of a periodic cell of ellipsoids.

F(w) = sum_i (V_i / V) 3 (sin g - g cos g) / g^3 exp(-i w.p_i), with g^2 = w.Q_i w and
w = 2 pi m / box. The spectrum of S2 is |F|^2. It is exact as long as no ellipsoids overlap.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...arrays import Array, Modes, as_float64
from ...errors import InputError
from ..autograd.fusion import KERNEL_DTYPES, Fusion, suits_kernels
from ..autograd.transforms import traceable
from ..autograd.twins import twin_gradients
from ..geometry import spans, volumes
from . import kernels
from .batches import Summation, summation_of

# Below this squared argument the closed form of the ball's transform cancels; its series does not.
SERIES_LIMIT = 0.25
_PLAIN_SERIES = kernels.BALL_SERIES[7::-1]
# A compiled graph holds no objects, so the tables of this many sets of shapes are kept here.
RECENT_SHAPES = 4
_recent: deque[tuple[Any, list[Array], Summation]] = deque(maxlen=RECENT_SHAPES)


def per_axis(modes: int | Sequence[int]) -> Modes:
    """The highest mode along each of x, y and z."""
    values: list[Any] = list(modes) if hasattr(modes, "__len__") else [modes] * 3  # type: ignore[arg-type]
    if len(values) != 3 or not all(isinstance(m, Integral) and int(m) >= 0 for m in values):
        raise InputError(f"modes must be one or three integers, none negative; got {modes!r}")
    return int(values[0]), int(values[1]), int(values[2])


def cell_units(semi_axes: Tensor, rotations: Tensor, box: Tensor) -> tuple[Tensor, Tensor]:
    """Spans S (..., N, 3, 3) with g^2 = m.S m for integer modes m, and shares V_i / V (..., N)."""
    box = box.unsqueeze(-2)
    size = box.detach().mean(-1, keepdim=True)
    axes, sides = semi_axes / size, box / size
    waves = 2 * math.pi / sides
    stretched = spans(axes, rotations) * waves.unsqueeze(-2) * waves.unsqueeze(-1)
    return stretched, volumes(axes) / sides.prod(-1)


def mode_lines(modes: Modes, like: Tensor) -> list[Tensor]:
    """The integer modes along x, y and z, in `rfftn` order."""
    lines = [torch.arange(-m, m + 1, dtype=like.dtype, device=like.device).roll(-m) for m in modes]
    return [lines[0], lines[1], lines[2][: modes[2] + 1]]


def mode_grid(modes: Modes, like: Tensor) -> Tensor:
    """The integer modes (X, Y, Z, 3), in `rfftn` order."""
    return torch.stack(torch.meshgrid(*mode_lines(modes, like), indexing="ij"), -1)


def plain_balls(cell_spans: Tensor, modes: Modes) -> Tensor:
    """3 (sin g - g cos g) / g^3, with g^2 = m.S m; (N, 3, 3) -> (N, X, Y, Z)."""
    grid = mode_grid(modes, cell_spans)
    squared = torch.einsum("nab,xyzab->nxyz", cell_spans, grid[..., None] * grid[..., None, :])
    near = squared < SERIES_LIMIT
    g = torch.where(near, 1, squared).sqrt()
    small = torch.where(near, squared, 0)
    series = torch.zeros_like(squared)
    for coefficient in _PLAIN_SERIES:
        series = series * small + coefficient
    return torch.where(near, series, 3 * (g.sin() - g * g.cos()) / g**3)


def form_factors(semi_axes: Tensor, rotations: Tensor, box: Tensor, modes: Modes) -> Tensor:
    """f_i(m), each ellipsoid's Fourier coefficients at the origin; (N, X, Y, Z)."""
    cell_spans, shares = cell_units(semi_axes, rotations, box)
    return shares[:, None, None, None] * plain_balls(cell_spans, modes)


def superposed(
    positions: Tensor, factors: Tensor, modes: Modes, strengths: Tensor | None = None
) -> Tensor:
    """Re and Im (2, X, Y, Z) of sum_i s_i f_i(m) exp(-2 pi i m.u_i), with u = center / box."""
    lines = mode_lines(modes, positions)
    x, y, z = (-2 * math.pi * positions[:, k, None] * lines[k] for k in range(3))
    across = torch.stack([x.cos(), x.sin()])
    across = across if strengths is None else strengths[:, None] * across
    plane = y[:, None, :, None] + z[:, None, None, :]
    # Real arithmetic, for the compiler has none for complex numbers.
    a, b = (
        torch.einsum("knx,nxyz->kxyz", across, factors * part)
        for part in (plane.cos(), plane.sin())
    )
    return torch.stack([a[0] - b[1], a[1] + b[0]])


def plain_sum(positions: Tensor, cell_spans: Tensor, shares: Tensor, modes: Modes) -> Tensor:
    """The torch twin of the kernels: Re F and Im F, shape (2, X, Y, Z), on any device."""
    return superposed(positions, plain_balls(cell_spans, modes), modes, shares)


class FusedSum(Fusion):
    """`plain_sum` through the kernels, of one cell, or of a batch (C, N, ...) and its mask.

    The settings are the three modes, whether the sum is exact, and whether the shapes' gradients
    are expected. A `summation` that is set must hold the spans and shares of the call.
    """

    summation: Summation | None = None

    @property
    def modes(self) -> Modes:
        return self.settings[0], self.settings[1], self.settings[2]

    def prepare(self, dtype: str, shapes: list[Array], reuse: bool = True) -> Summation:
        exact, sloped = map(bool, self.settings[3:])
        return summation_of(shapes, self.modes, dtype, exact, sloped, reuse)

    def _summation(self, dtype: str, shapes: Sequence[Array]) -> Summation:
        if self.summation is not None:
            return self.summation
        key = self.settings, dtype, len(shapes)
        for known, sources, summation in list(_recent):
            if known == key and all(map(np.array_equal, sources, shapes)):
                return summation
        sources = [values.copy() for values in shapes]
        _recent.append((key, sources, summation := self.prepare(dtype, sources)))
        return summation

    def shape(self, *inputs: Tensor) -> Sequence[int]:
        return *inputs[0].shape[:-2], 2, *kernels.spectrum_shape(self.modes)

    def values(self, dtype: str, positions: Array, *shapes: Array) -> Array:
        return self._summation(dtype, shapes).transform(positions)

    def gradients(
        self, upstream: Array, wanted: Sequence[bool], positions: Array, *shapes: Array
    ) -> list[Array | None]:
        summation = self._summation(upstream.dtype.name, shapes)
        found: list[Array | None] = [None] * len(wanted)
        if wanted[0]:
            found[0] = summation.position_gradient(positions, upstream)
        if wanted[1] or wanted[2]:
            found[1:3] = summation.shape_gradient(positions, upstream)
        return found

    def twin(
        self, positions: Tensor, cell_spans: Tensor, shares: Tensor, mask: Tensor | None = None
    ) -> Tensor:
        if mask is None:
            return plain_sum(positions, cell_spans, shares, self.modes)
        cells = zip(positions, cell_spans, shares * mask, strict=True)
        return torch.stack([plain_sum(*cell, self.modes) for cell in cells])


class _FixedPower(torch.autograd.Function):
    """|F|^2 from the centres alone. For a small cell, each further step of autograd would count."""

    @staticmethod
    def forward(
        ctx: Any, centers: Tensor, prepared: PreparedShapes, summation: Summation
    ) -> Tensor:
        ctx.save_for_backward(centers)
        ctx.prepared, ctx.summation = prepared, summation
        ctx.positions = centers.detach().numpy().reshape(prepared.layout) / prepared.sides
        ctx.parts = parts = summation.transform(ctx.positions)
        power = np.einsum("...kxyz,...kxyz->...xyz", parts, parts)
        return torch.from_numpy(power.reshape(centers.shape[:-2] + power.shape[-3:]))

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        prepared, parts, (centers,) = ctx.prepared, ctx.parts, ctx.saved_tensors
        if torch.is_grad_enabled():
            twin = twin_gradients(
                lambda x: prepared(x).square().sum(-4), [centers], [True], upstream
            )
            return twin[0], None, None
        pull = parts * upstream.numpy().reshape(*parts.shape[:-4], 1, *parts.shape[-3:])
        found = ctx.summation.position_gradient(ctx.positions, pull) * (2 / prepared.sides)
        return torch.from_numpy(found.astype(parts.dtype).reshape(centers.shape)), None, None


class PreparedShapes:
    """All of the sum that the centres do not enter. Call it with centres for (Re F, Im F).

    With a `mask` (C, N), these are C cells, whose padded shapes must be finite. The centres may
    then have any leading dimensions that hold C cells.
    """

    def __init__(
        self,
        semi_axes: Tensor,
        rotations: Tensor,
        box: Tensor,
        modes: Modes,
        fused: bool = True,
        exact: bool = True,
        reuse: bool = True,
        mask: Tensor | None = None,
    ) -> None:
        self.box, self.layout = box.unsqueeze(-2).clone(), semi_axes.shape
        self.shapes = [*cell_units(semi_axes, rotations, box)]
        self.shapes += [] if mask is None else [mask.clone()]
        self.fixed = not self.shapes[0].requires_grad
        self.sum = FusedSum(*modes, int(exact), int(not self.fixed))
        self.fused = fused and suits_kernels(semi_axes) and semi_axes.numel() > 0
        if self.fused and not torch.compiler.is_compiling():
            self.sides, *arrays = map(as_float64, (self.box, *self.shapes))
            self.sum.summation = self.sum.prepare(KERNEL_DTYPES[semi_axes.dtype], arrays, reuse)

    def __call__(self, centers: Tensor) -> Tensor:
        summed = self.sum if self.fused else self.sum.twin
        if len(self.shapes) == 2:
            return summed(centers / self.box, *self.shapes)
        positions = centers.reshape(self.layout).where(self.shapes[2][..., None], 0) / self.box
        parts = summed(positions, *self.shapes)
        return parts.reshape(centers.shape[:-2] + parts.shape[1:])

    def power(self, centers: Tensor) -> Tensor:
        """|F|^2 at these centres."""
        if self.fixed and self.sum.summation and centers.dtype == self.shapes[0].dtype:
            return _FixedPower.apply(centers, self, self.sum.summation)
        return self(centers).square().sum(-4)


@traceable
def _parts(
    centers: Tensor, semi_axes: Tensor, rotations: Tensor, box: Tensor, modes: Modes, fused: bool
) -> Tensor:
    return PreparedShapes(semi_axes, rotations, box, modes, fused)(centers)


def fourier_coefficients(
    centers: Tensor,
    semi_axes: Tensor,
    rotations: Tensor,
    box: Tensor,
    modes: int | Sequence[int],
    fused: bool = True,
) -> Tensor:
    """Complex F, shape (2 Mx + 1, 2 My + 1, Mz + 1), in `torch.fft.rfftn` order.

    centers (N, 3), semi_axes (N, 3), rotations (N, 3, 3), box (3,). F[0, 0, 0] is the volume
    fraction. `fused=False` takes the plain torch path, as any device but the CPU does.
    """
    return torch.complex(*_parts(centers, semi_axes, rotations, box, per_axis(modes), fused))


def s2_spectrum(
    centers: Tensor,
    semi_axes: Tensor,
    rotations: Tensor,
    box: Tensor,
    modes: int | Sequence[int],
    fused: bool = True,
) -> Tensor:
    """|F|^2, the Fourier coefficients of S2. Arguments and shape as `fourier_coefficients`."""
    return _parts(centers, semi_axes, rotations, box, per_axis(modes), fused).square().sum(0)
