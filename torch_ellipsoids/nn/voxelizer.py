"""A smooth image of a cell, as a layer."""

from __future__ import annotations

import math
from collections.abc import Sequence

from torch import Tensor, nn

from ..errors import InputError
from ..functional.autograd.precision import full_precision
from ..functional.fourier.real_space import series_on_grid
from ..functional.fourier.spectrum import mode_lines, per_axis
from .fourier import FourierS2
from .geometry import Cell


def _fejer_korovkin(modes: Tensor, highest: int) -> Tensor:
    """The kernel's coefficients along one axis."""
    end = highest + 2
    shares = modes.abs() / end
    angles = math.pi * shares
    return (1 - shares) * angles.cos() + angles.sin() / (end * math.tan(math.pi / end))


class Voxelizer(nn.Module):
    """A periodic image (..., X, Y, Z) that is differentiable in centres, semi-axes and rotations.

    It is the cell blurred by the Fejer-Korovkin kernel, the narrowest that is both band-limited and
    nowhere negative. So the mean is exactly the volume fraction, however small the particles, and
    without overlap every value lies in [0, 1]. Add a channel dimension for a convolution.

    Args:
        resolution: voxels along each axis, or one number for all three.
        blur: the kernel's standard deviation, in voxels; at least 0.5. The time goes as 1 / blur^3.
        exact: False lets large cells be summed on a grid; see `FourierS2`.
    """

    def __init__(
        self, resolution: int | Sequence[int] = 32, blur: float = 0.7, exact: bool = True
    ) -> None:
        super().__init__()
        self.resolution, self.blur = per_axis(resolution), blur
        if not 0.5 <= blur < math.inf or min(self.resolution) < 1:
            raise InputError(
                f"resolution must be positive and blur at least 0.5; got {resolution}, {blur}"
            )
        self.series = FourierS2(
            [max(round(n / (2 * blur)) - 2, 0) for n in self.resolution], exact=exact
        )

    @full_precision
    def forward(self, cell: Cell) -> Tensor:
        parts, highest = self.series.transform(cell), self.series.modes
        x, y, z = map(_fejer_korovkin, mode_lines(highest, parts), highest)
        blurred = parts * (x[:, None, None] * y[:, None] * z)
        return series_on_grid(blurred, self.resolution, centred=True).contiguous()

    def extra_repr(self) -> str:
        return f"resolution={self.resolution}, blur={self.blur}"
