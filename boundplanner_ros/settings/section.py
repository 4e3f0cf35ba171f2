"""The base of all settings: frozen fields that carry their unit, meaning and range."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from boundplanner_ros.errors import InputError

Value = TypeVar("Value")


def setting(
    default: Value,
    unit: str,
    meaning: str,
    *,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    choices: tuple[str, ...] = (),
) -> Value:
    """Declare a field. The range holds for a number and for each number of a tuple."""
    metadata = {"unit": unit, "meaning": meaning, "minimum": minimum, "maximum": maximum, "choices": choices}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Section:
    """A group of settings, checked against their declared ranges on construction."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = getattr(self, declared.name)
            for item in value if isinstance(value, tuple) else (value,):
                _check(declared.name, item, dict(declared.metadata))


def _check(name: str, value: object, rules: dict[str, Any]) -> None:
    if rules["choices"] and value not in rules["choices"]:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(rules['choices'])}")
    if isinstance(value, int | float) and not (math.isfinite(value) and rules["minimum"] <= value <= rules["maximum"]):
        raise InputError(
            f"{name} is {value}; it must be from {rules['minimum']:g} to {rules['maximum']:g} {rules['unit']}"
        )
