"""Checks of constructor parameters."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 1


def check_counts(net: Any, *names: str, optional: bool = False) -> None:
    """Require whole numbers."""
    for name in names:
        value = getattr(net, name)
        if not (_is_count(value) or (optional and value is None)):
            raise ValueError(
                f"{name} must be a whole number from 1 up{', or None' * optional}; got {value!r}."
            )


def check_range(net: Any, *names: str, below: float = np.inf, zero: bool = True) -> None:
    """Require numbers from zero, or from above it, to below a limit."""
    for name in names:
        value = getattr(net, name)
        if not (isinstance(value, Real) and 0 <= float(value) < below and (zero or value)):
            raise ValueError(
                f"{name} must be a number in {'[' if zero else '('}0, {below:g}); got {value!r}."
            )


def check_option(net: Any, name: str, options: Collection[str]) -> None:
    """Require one of some words."""
    value = getattr(net, name)
    if not (isinstance(value, str) and value in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_sizes(net: Any, name: str) -> list[int]:
    """Return one positive whole number, or a sequence of them, as a list."""
    value = getattr(net, name)
    sizes = list(value) if np.iterable(value) else [value]
    if not all(map(_is_count, sizes)):
        raise ValueError(f"{name} must hold whole numbers from 1 up; got {value!r}.")
    return [int(size) for size in sizes]
