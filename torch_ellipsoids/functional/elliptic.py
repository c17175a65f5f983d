"""Carlson's symmetric elliptic integrals, and Legendre's incomplete ones built on them.

All are batched, broadcast their arguments and can be differentiated any number of times.
The algorithm is Carlson's duplication (DLMF 19.26 and 19.36).
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..arrays import Array
from .autograd.fusion import Fusion, suits_kernels
from .autograd.transforms import traceable, transformable
from .autograd.twins import twin_gradients

# The closing series is of fifth order, so this spread leaves 1e-18 in a value, 1e-15 in a slope.
SERIES_SPREAD = 1e-3
# Arguments 1e600 apart meet within 20 duplications; only divergent integrals reach this.
MAX_DUPLICATIONS = 32
# An imaginary step of this share of the arguments gives a derivative, with an error of its square.
IMAGINARY_STEP = 1e-20
# This many integrals at a time stay in the processor's cache.
INTEGRALS_PER_BLOCK = 4096


def _duplicate(x: Tensor, y: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, float]:
    """Draw the arguments together. Also returns the sum and the factor that R_D gathers."""
    gathered, factor = torch.zeros_like(x), 1.0
    for _ in range(MAX_DUPLICATIONS):
        with torch.no_grad():
            if not ((x - y).abs() + (x - z).abs() > SERIES_SPREAD * x).any():
                break
        root_x, root_y, root_z = x.sqrt(), y.sqrt(), z.sqrt()
        shift = root_x * (root_y + root_z) + root_y * root_z
        gathered = gathered + factor / (root_z * (z + shift))
        x, y, z, factor = (x + shift) / 4, (y + shift) / 4, (z + shift) / 4, factor / 4
    return x, y, z, gathered, factor


def _plain_rf(x: Tensor, y: Tensor, z: Tensor) -> Tensor:
    x, y, z, _, _ = _duplicate(x, y, z)
    mean = (x + y + z) / 3
    dx, dy, dz = 1 - x / mean, 1 - y / mean, 1 - z / mean
    e2, e3 = dx * dy - dz**2, dx * dy * dz
    return (1 - e2 / 10 + e3 / 14 + e2**2 / 24 - 3 * e2 * e3 / 44) / mean.sqrt()


def _close_rd(x: Any, y: Any, z: Any) -> tuple[Any, Any]:
    """A mean of arguments that are close together, and R_D times that mean to the power 3/2."""
    mean = (x + y + 3 * z) / 5
    xy, dz = (1 - x / mean) * (1 - y / mean), 1 - z / mean
    zz = dz**2
    e2, e3, e4, e5 = xy - 6 * zz, (3 * xy - 8 * zz) * dz, 3 * (xy - zz) * zz, xy * zz * dz
    series = 1 - 3 * e2 / 14 + e3 / 6 + 9 * e2**2 / 88 - 3 * e4 / 22 - 9 * e2 * e3 / 52
    return mean, series + 3 * e5 / 26


def _plain_rd(x: Tensor, y: Tensor, z: Tensor) -> Tensor:
    x, y, z, gathered, factor = _duplicate(x, y, z)
    mean, series = _close_rd(x, y, z)
    return 3 * gathered + factor * series / (mean * mean.sqrt())


def _cyclic_block(x: Array) -> Array:
    """R_D (3, n) with each row of x (3, n) as the last argument. They share the duplications."""
    gathered, factor = np.zeros_like(x), 1.0
    for _ in range(MAX_DUPLICATIONS):
        if not (np.abs(x.real[1:] - x.real[0]) > SERIES_SPREAD / 2 * x.real[0]).any():
            break
        roots = np.sqrt(x)
        x = x + (roots[0] * (roots[1] + roots[2]) + roots[1] * roots[2])
        gathered += factor / (roots * x)
        x, factor = x / 4, factor / 4
    mean, series = _close_rd(x[[1, 2, 0]], x[[2, 0, 1]], x)
    return 3 * gathered + factor * series / (mean * np.sqrt(mean))


def _cyclic(x: Array) -> Array:
    rows = x.reshape(-1, 3)
    found = np.empty(rows.shape, x.dtype)
    for start in range(0, len(rows), INTEGRALS_PER_BLOCK):
        block = slice(start, start + INTEGRALS_PER_BLOCK)
        found[block] = _cyclic_block(np.ascontiguousarray(rows[block].T)).T
    return found.reshape(x.shape)


class _CyclicRD(Fusion):
    def shape(self, *inputs: Tensor) -> Sequence[int]:
        return inputs[0].shape

    @np.errstate(all="ignore")  # As in torch, NaN comes without a warning.
    def values(self, dtype: str, x: Array) -> Array:
        return _cyclic(x)

    @np.errstate(all="ignore")
    def gradients(self, upstream: Array, wanted: Sequence[bool], x: Array) -> list[Array]:
        # These are a gradient, that of -6 R_F. So their Jacobian is symmetric, and a step along
        # `upstream` gives its product with it.
        size = np.abs(upstream / x).max(-1, keepdims=True)
        step = IMAGINARY_STEP / np.where(size > 0, size, 1)
        return [_cyclic(x + 1j * (step * upstream)).imag / step]

    def twin(self, x: Tensor) -> Tensor:
        return _plain_rd(x.roll(1, -1), x.roll(2, -1), x)


class CarlsonRF(torch.autograd.Function):
    """R_F on arguments of one shape, with dR_F/dz = -R_D(x, y, z) / 6."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor, z: Tensor) -> Tensor:
        ctx.save_for_backward(x, y, z)
        return _plain_rf(x, y, z)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        x, y, z = ctx.saved_tensors
        orders = (y, z, x), (z, x, y), (x, y, z)
        return tuple(
            -upstream * carlson_rd(*order) / 6 if wanted else None
            for order, wanted in zip(orders, ctx.needs_input_grad, strict=True)
        )


class CarlsonRD(torch.autograd.Function):
    """R_D on arguments of one shape.

    The textbook derivatives divide by differences of the arguments, so the backward pass
    differentiates the duplication instead, which is as good at equal arguments as anywhere.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor, z: Tensor) -> Tensor:
        ctx.save_for_backward(x, y, z)
        return _plain_rd(x, y, z)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        return twin_gradients(_plain_rd, ctx.saved_tensors, ctx.needs_input_grad, upstream)


_rf = transformable(CarlsonRF.apply, elementwise=True)
_rd = transformable(CarlsonRD.apply, elementwise=True)


def carlson_rf(x: Tensor, y: Tensor, z: Tensor) -> Tensor:
    """R_F = 1/2 int_0^inf dt / sqrt((t+x)(t+y)(t+z)), for x, y, z >= 0 and one zero at most."""
    return _rf(*torch.broadcast_tensors(x, y, z))


def carlson_rd(x: Tensor, y: Tensor, z: Tensor) -> Tensor:
    """R_D = 3/2 int_0^inf dt / sqrt((t+x)(t+y)(t+z)^3), for x, y >= 0, x + y > 0 and z > 0."""
    return _rd(*torch.broadcast_tensors(x, y, z))


@partial(traceable, elementwise=True)
def cyclic_rd(x: Tensor) -> Tensor:
    """R_D (..., 3) of the positive arguments x (..., 3), with each of them last in turn."""
    return _CyclicRD()(x) if suits_kernels(x) else carlson_rd(x.roll(1, -1), x.roll(2, -1), x)


@partial(transformable, elementwise=True)
def _legendre(phi: Tensor, m: Tensor, second_kind: bool) -> Tensor:
    def quarter(sine: Tensor, cosine_squared: Tensor, m: Tensor) -> Tensor:
        arguments = cosine_squared, 1 - m * sine**2, torch.ones_like(sine)
        value = sine * carlson_rf(*arguments)
        return value - m * sine**3 * carlson_rd(*arguments) / 3 if second_kind else value

    turns = torch.round(phi.detach() / math.pi)
    rest = phi - math.pi * turns
    value = quarter(rest.sin(), rest.cos() ** 2, m)
    if turns.any():
        # The complete integral may not exist for the m of entries that do not need it.
        needed = torch.where(turns != 0, m, 0)
        value = value + 2 * turns * quarter(torch.ones_like(phi), torch.zeros_like(phi), needed)
    return value


def elliptic_f(phi: Tensor, m: Tensor) -> Tensor:
    """F = int_0^phi (1 - m sin^2 t)^(-1/2) dt. `m` is the parameter, the modulus squared."""
    phi, m = torch.broadcast_tensors(phi, m)
    return _legendre(phi, m, second_kind=False)


def elliptic_e(phi: Tensor, m: Tensor) -> Tensor:
    """E = int_0^phi (1 - m sin^2 t)^(1/2) dt. `m` is the parameter, the modulus squared."""
    phi, m = torch.broadcast_tensors(phi, m)
    return _legendre(phi, m, second_kind=True)
