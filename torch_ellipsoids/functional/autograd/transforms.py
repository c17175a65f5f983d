"""Lets `torch.func` through functions that need plain tensors.

Kernels, caches and branches on values cannot take the wrapped tensors of `grad` or `vmap`. So under
a transform such a function becomes one opaque operation, which torch calls with plain tensors. Its
derivatives are operations of the same kind that run ordinary autograd inside. Hence transforms
compose to any order, and a first derivative still goes through the fused kernels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ...errors import InputError
from .precision import Arguments, Value, full_precision, named_after

Tensors = tuple[Tensor, ...]
Flags = tuple[bool, ...]


class _Probe(torch.autograd.Function):
    """It has no `setup_context`, so torch refuses it exactly while a transform is running."""

    @staticmethod
    def forward(ctx: Any) -> None:
        return None


def transforming() -> bool:
    """Whether the caller runs inside a transform of `torch.func` that is not being compiled."""
    if torch.compiler.is_compiling():
        return False
    try:
        _Probe.apply()
    except RuntimeError:
        return True
    return False


def _chosen(values: Sequence[Value], flags: Flags) -> tuple[Value, ...]:
    return tuple(value for value, flag in zip(values, flags, strict=True) if flag)


def _spread(values: Sequence[Tensor], flags: Flags) -> tuple[Tensor | None, ...]:
    """The opposite of `_chosen`, with None in the gaps."""
    remaining = iter(values)
    return tuple(next(remaining) if flag else None for flag in flags)


def _pull(outputs: Tensors, inputs: Tensors, upstreams: Tensors, graph: bool) -> Tensors:
    """The vector-Jacobian product, with zeros for the inputs on which nothing depends."""
    live = tuple(output.requires_grad for output in outputs)
    if not any(live):
        return tuple(map(torch.zeros_like, inputs))
    return torch.autograd.grad(
        _chosen(outputs, live),
        inputs,
        _chosen(upstreams, live),
        retain_graph=True,
        create_graph=graph,
        materialize_grads=True,
    )


class _Operation:
    """A function from plain tensors to a tuple of them, which keeps the graphs of its calls.

    `expected` marks the inputs whose gradients are likely to be asked for. An `elementwise`
    operation has inputs and outputs of one shape, and takes a batch as it is.
    """

    def __init__(
        self, function: Callable[..., Tensors], elementwise: bool, expected: Flags = ()
    ) -> None:
        self.function, self.elementwise, self.expected = function, elementwise, expected
        self._graphs: dict[Any, tuple[Tensors, Tensors]] = {}

    def __call__(self, *inputs: Tensor) -> Tensors:
        if any(self.expected):
            return tuple(output.detach() for output in self._traced(inputs, self.expected)[1])
        return self.function(*inputs)

    @torch.enable_grad()
    def _traced(
        self, inputs: Tensors, wanted: Flags, nested: bool = False
    ) -> tuple[Tensors, Tensors]:
        """Stand-ins for the inputs, and the outputs with a graph that leads to the wanted ones."""
        if nested:  # The graph must go on to the caller's. Views keep the derivatives partial.
            views = tuple(
                x.view_as(x) if x.requires_grad else x.detach().requires_grad_(want)
                for x, want in zip(inputs, wanted, strict=True)
            )
            return views, self.function(*views)
        # The kept graph holds on to the inputs' memory, so no other tensor can get these addresses.
        key = wanted, *((x.data_ptr(), x.shape, x.stride()) for x in inputs)
        if key not in self._graphs:
            leaves = tuple(
                x.detach().requires_grad_(want) for x, want in zip(inputs, wanted, strict=True)
            )
            self._graphs[key] = leaves, self.function(*leaves)
        return self._graphs[key]

    def pulled_back(self, wanted: Flags) -> _Operation:
        """From the inputs and the gradients in the outputs to those in the wanted inputs."""

        def gradients(*tensors: Tensor) -> Tensors:
            nested = torch.is_grad_enabled()
            inputs, outputs = self._traced(tensors[: len(wanted)], wanted, nested)
            return _pull(outputs, _chosen(inputs, wanted), tensors[len(wanted) :], nested)

        return _Operation(gradients, self.elementwise)

    def pushed_forward(self, moved: Flags) -> _Operation:
        """From the inputs and the tangents of the moved ones to the tangents of the outputs."""

        def tangents(*tensors: Tensor) -> Tensors:
            nested = torch.is_grad_enabled()
            inputs, outputs = self._traced(tensors[: len(moved)], moved, nested)
            outputs = tuple(output for output in outputs if output.is_floating_point())
            # J^T v is linear in v, and its own vector-Jacobian product is J t.
            with torch.enable_grad():
                probes = tuple(torch.zeros_like(output, requires_grad=True) for output in outputs)
                pulled = _pull(outputs, _chosen(inputs, moved), probes, True)
                return _pull(pulled, probes, tensors[len(moved) :], nested)

        return _Operation(tangents, self.elementwise)


class _Opaque(torch.autograd.Function):
    @staticmethod
    @full_precision
    def forward(operation: _Operation, *inputs: Tensor) -> Tensors:
        return tuple(output.clone() for output in operation(*inputs))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensors) -> None:
        ctx.operation, *tensors = inputs
        ctx.real = tuple(values.is_floating_point() for values in output)
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, *upstreams: Tensor) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[1:]
        found = _Opaque.apply(ctx.operation.pulled_back(wanted), *ctx.saved_tensors, *upstreams)
        return None, *_spread(found, wanted)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> tuple[Tensor | None, ...]:
        moved = tuple(tangent is not None and tangent.is_floating_point() for tangent in tangents)
        operation = ctx.operation.pushed_forward(moved)
        found = _Opaque.apply(operation, *ctx.saved_tensors, *_chosen(tangents, moved))
        return _spread(found, ctx.real)

    @staticmethod
    def vmap(
        info: Any, in_dims: tuple[int | None, ...], operation: _Operation, *inputs: Tensor
    ) -> tuple[Tensors, int]:
        batches = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(inputs, in_dims[1:], strict=True)
        ]
        if operation.elementwise:
            return _Opaque.apply(operation, *batches), 0
        rows = [_Opaque.apply(operation, *row) for row in zip(*batches, strict=True)]
        if len({tuple(output.shape for output in row) for row in rows}) != 1:
            raise InputError("vmap needs at least one entry, and results of one size; use a loop")
        return tuple(map(torch.stack, zip(*rows, strict=True))), 0


def traceable(
    function: Callable[Arguments, Value], elementwise: bool = False
) -> Callable[Arguments, Value]:
    """`function`, for use under `torch.func` too. Outside of a transform it is simply called.

    It must get all its tensors as arguments, and return a real tensor or a tuple of them.
    `torch.compile` follows it into its body.
    """

    def wrapped(*args: Any, **kwargs: Any) -> Any:
        if not transforming():
            return function(*args, **kwargs)
        given: dict[Any, Any] = dict(enumerate(args)) | kwargs
        tensors = {name: value for name, value in given.items() if isinstance(value, Tensor)}
        settings = {name: value for name, value in given.items() if name not in tensors}
        single = False

        def on_plain(*plain: Tensor) -> Tensors:
            nonlocal single
            named = settings | dict(zip(names, plain, strict=True))
            result: Any = function(*[named.pop(place) for place in places], **named)
            single = isinstance(result, Tensor)
            return (result,) if single else result

        names, places = list(tensors), range(len(args))
        expected = tuple(x.requires_grad and torch.is_grad_enabled() for x in tensors.values())
        outputs = _Opaque.apply(_Operation(on_plain, elementwise, expected), *tensors.values())
        return outputs[0] if single else outputs

    return named_after(function, wrapped)


def transformable(
    function: Callable[Arguments, Value], elementwise: bool = False
) -> Callable[Arguments, Value]:
    """`traceable`, for a function that `torch.compile` must leave as it is."""
    eager = traceable(function, elementwise)

    def wrapped(*args: Any, **kwargs: Any) -> Any:
        if not torch.compiler.is_compiling():
            return eager(*args, **kwargs)
        from .operators import eagerly

        return eagerly(eager, *args, **kwargs)

    return named_after(function, wrapped)
