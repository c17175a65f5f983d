"""The two-point correlation as a layer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..functional.fourier import PreparedShapes, per_axis, real_space_s2
from .ellipsoids import Ellipsoids


class _Cache(NamedTuple):
    settings: tuple[Any, ...]
    sources: list[Tensor]
    shapes: PreparedShapes


class FourierS2(nn.Module):
    """The spectrum |F|^2 of S2, shape (2 Mx + 1, 2 My + 1, Mz + 1), in `torch.fft.rfftn` order.

    Entry [0, 0, 0] is the squared volume fraction. The result is differentiable in centres,
    semi-axes and rotations. While the shapes need no gradient, their form factors are cached.

    Args:
        modes: the highest mode M, or one for each axis.
        fused: False takes the plain torch path, as any device but the CPU does.
        exact: False lets large cells be summed on a grid, in near-linear time and to about 2e-3.
    """

    def __init__(
        self, modes: int | Sequence[int] = 16, fused: bool = True, exact: bool = True
    ) -> None:
        super().__init__()
        self.modes, self.fused, self.exact = per_axis(modes), fused, exact
        self._cache: _Cache | None = None

    def forward(self, cell: Ellipsoids) -> Tensor:
        real, imag = self._shapes(cell)(cell.centers)
        return torch.addcmul(real * real, imag, imag)

    def real_space(self, cell: Ellipsoids, grid: int | Sequence[int] | None = None) -> Tensor:
        """S2 at the lags (i, j, k) * box / grid; `grid` is at least, and by default, 2 M + 1."""
        return real_space_s2(self(cell), grid)

    def _shapes(self, cell: Ellipsoids) -> PreparedShapes:
        def prepare() -> PreparedShapes:
            modes = per_axis(self.modes)
            return PreparedShapes(
                cell.semi_axes, cell.rotations, cell.box, modes, self.fused, self.exact
            )

        # A subclass may derive its shapes from anything, so its results are compared instead.
        sources = (
            [cell.log_stretch, cell.turn, cell.initial_semi_axes, cell.initial_rotations, cell.box]
            if type(cell) is Ellipsoids
            else [cell.semi_axes, cell.rotations, cell.box]
        )
        if torch.is_grad_enabled() and any(source.requires_grad for source in sources):
            self._cache = None
            return prepare()
        # Values are compared, for a write through `.data` leaves no other trace.
        first, cache = sources[0], self._cache
        settings = (
            self.modes,
            self.fused,
            self.exact,
            first.dtype,
            first.device,
            torch.is_inference_mode_enabled(),
        )
        if not (
            cache and cache.settings == settings and all(map(torch.equal, cache.sources, sources))
        ):
            self._cache = cache = None  # Free the old table before the new one is made.
            self._cache = cache = _Cache(settings, [s.detach().clone() for s in sources], prepare())
        return cache.shapes

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_cache": None}

    def extra_repr(self) -> str:
        return f"modes={self.modes}"
