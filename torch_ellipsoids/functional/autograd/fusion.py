"""What makes a computation on NumPy arrays a differentiable tensor function, compiled or not."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from ...arrays import Array, as_float64
from .twins import twin_gradients

KERNEL_DTYPES = {torch.float32: "float32", torch.float64: "float64"}


def suits_kernels(tensor: Tensor) -> bool:
    """Whether its device and precision are those of the fused kernels."""
    return tensor.is_cpu and tensor.dtype in KERNEL_DTYPES


class Fusion(ABC):
    """A function from tensors to one tensor of the first one's dtype, computed on float64 arrays.

    Its class and its integer `settings` must say all that it does, since a compiled graph keeps
    only those, and makes a new instance for each pass.
    """

    kinds: ClassVar[dict[str, type[Fusion]]] = {}

    def __init_subclass__(cls) -> None:
        Fusion.kinds[cls.__name__] = cls

    def __init__(self, *settings: int) -> None:
        self.settings = settings

    @abstractmethod
    def shape(self, *inputs: Tensor) -> Sequence[int]:
        """That of the result, from the inputs' shapes alone."""

    @abstractmethod
    def values(self, dtype: str, *inputs: Any) -> Array:
        """The result, as a new array. Only the precision `dtype` is needed."""

    @abstractmethod
    def gradients(
        self, upstream: Array, wanted: Sequence[bool], *inputs: Any
    ) -> Sequence[Array | None]:
        """A new array for each input that is `wanted`. `upstream` has the result's dtype."""

    @abstractmethod
    def twin(self, *inputs: Any) -> Tensor:
        """The result, in a way that autograd can differentiate twice."""

    def __call__(self, *inputs: Tensor) -> Tensor:
        if torch.compiler.is_compiling():
            from .operators import evaluate

            return evaluate(type(self).__name__, self.settings, inputs)
        return _Fused.apply(self, *inputs)

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        dtype = inputs[0].dtype
        return torch.from_numpy(self.values(KERNEL_DTYPES[dtype], *map(as_float64, inputs))).to(
            dtype
        )

    def backward(
        self, upstream: Tensor, wanted: Sequence[bool], inputs: Sequence[Tensor]
    ) -> list[Tensor | None]:
        pull = upstream.detach().contiguous().numpy()
        found = self.gradients(pull, wanted, *map(as_float64, inputs))
        return [
            torch.from_numpy(gradient).to(tensor.dtype) if want else None
            for gradient, want, tensor in zip(found, wanted, inputs, strict=True)
        ]


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, fusion: Fusion, *inputs: Tensor) -> Tensor:
        ctx.fusion = fusion
        ctx.save_for_backward(*inputs)
        return fusion.forward(inputs)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        wanted, inputs = ctx.needs_input_grad[1:], ctx.saved_tensors
        if torch.is_grad_enabled():
            return None, *twin_gradients(ctx.fusion.twin, inputs, wanted, upstream)
        return None, *ctx.fusion.backward(upstream, wanted, inputs)
