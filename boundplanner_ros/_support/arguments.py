"""Checks of the arguments of public calls. A wrong one raises `InputError` with the remedy."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from boundplanner_ros.errors import InputError


def wrong_kind(value: object, name: str, wanted: str) -> InputError:
    """The error for an argument `name` that is not what `wanted` describes."""
    return InputError(f"{name} must be {wanted}; got {'None' if value is None else type(value).__name__}")


def require(value: object, kind: Any, name: str, wanted: str) -> None:
    """Raises unless `value` is an instance of `kind`, which `wanted` describes."""
    if not isinstance(value, kind):
        raise wrong_kind(value, name, wanted)


def as_number(value: Any, name: str, unit: str, *, finite: bool = True) -> float:
    """`value` as a float. Text that spells a number is refused too."""
    try:
        is_finite = math.isfinite(value)
    except (TypeError, OverflowError):
        raise wrong_kind(value, name, f"one number, in {unit}") from None
    if finite and not is_finite:
        raise InputError(f"{name} must be finite, not {value}")
    return float(value)


def as_tuple(values: Any) -> tuple[Any, ...]:
    """The items of a collection, or else the one value that was given in its place."""
    return tuple(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes) else (values,)
