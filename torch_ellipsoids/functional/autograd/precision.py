"""Keep geometry out of a training loop's mixed precision, in which three digits are left."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def named_after(
    function: Callable[..., Any], wrapper: Callable[Arguments, Value]
) -> Callable[Arguments, Value]:
    """`wrapper`, with the name and docstring of `function`, and with code that it shares with none.

    `torch.compile` keeps its graphs by code object, and only eight for each.
    """
    wrapper.__code__ = wrapper.__code__.replace(co_name=function.__name__)
    return functools.wraps(function)(wrapper)


def full_precision(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Run `function` with the CPU's autocast off."""

    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        if not torch.is_autocast_enabled("cpu"):
            return function(*args, **kwargs)
        with torch.autocast("cpu", enabled=False):
            return function(*args, **kwargs)

    return named_after(function, wrapped)
