"""Names for NumPy array types, and the way from a tensor to an array."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torch import Tensor

Array = NDArray[Any]
Modes = tuple[int, int, int]


def as_float64(tensor: Tensor) -> Array:
    """The tensor's values as a contiguous float64 array, which may share its memory."""
    return np.ascontiguousarray(tensor.detach().cpu().numpy(), dtype=np.float64)
