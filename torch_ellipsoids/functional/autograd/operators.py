"""How `torch.compile` sees the kernels: as two opaque operators, or as a break in its graph.

Only code that is being compiled imports this module, because it loads torch's compiler.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .fusion import Fusion


@torch.library.custom_op("torch_ellipsoids::evaluate", mutates_args=())
def evaluate(kind: str, settings: Sequence[int], inputs: Sequence[Tensor]) -> Tensor:
    return Fusion.kinds[kind](*settings).forward(inputs).contiguous()


@torch.library.custom_op("torch_ellipsoids::gradients", mutates_args=())
def _gradients(
    kind: str,
    settings: Sequence[int],
    inputs: Sequence[Tensor],
    upstream: Tensor,
    wanted: Sequence[bool],
) -> list[Tensor]:
    found = Fusion.kinds[kind](*settings).backward(upstream, wanted, inputs)
    return [gradient.contiguous() for gradient in found if gradient is not None]


@evaluate.register_fake
def _(kind: str, settings: Sequence[int], inputs: Sequence[Tensor]) -> Tensor:
    return inputs[0].new_empty(Fusion.kinds[kind](*settings).shape(*inputs))


@_gradients.register_fake
def _(
    kind: str, settings: Any, inputs: Sequence[Tensor], upstream: Tensor, wanted: Sequence[bool]
) -> list[Tensor]:
    return [x.new_empty(x.shape) for x, want in zip(inputs, wanted, strict=True) if want]


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    ctx.kind, ctx.settings, tensors = inputs
    ctx.wanted = [tensor.requires_grad for tensor in tensors]
    ctx.save_for_backward(*tensors)


def _backward(ctx: Any, upstream: Tensor) -> tuple[Any, ...]:
    found = iter(_gradients(ctx.kind, ctx.settings, ctx.saved_tensors, upstream, ctx.wanted))
    by_settings: Any = None if ctx.settings else []  # Torch takes an empty list for one of tensors.
    return None, by_settings, [next(found) if want else None for want in ctx.wanted]


evaluate.register_autograd(_backward, setup_context=_remember)


@torch.compiler.disable
def eagerly(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call `function` between two compiled graphs, for its shapes or steps depend on values."""
    return function(*args, **kwargs)
