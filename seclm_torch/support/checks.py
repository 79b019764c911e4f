"""Checks of single values, without torch. Each error names the argument and what was expected."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError


def integer(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be an integer of at least {minimum}, but is {value!r}")
    return int(value)


def counts_up_to(record: Any, largest: Mapping[str, int]) -> None:
    """Each named field of `record` must be an integer from 1 to its `largest`."""
    for name, most in largest.items():
        if integer(name, getattr(record, name), 1) > most:
            raise InputError(f"{name} must be at most {most}, not {getattr(record, name)}")


def switch(name: str, value: Any) -> bool:
    """Refuse anything but True or False: the text "false" would count as on."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


def number(name: str, value: Any, minimum: float = 0.0) -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not minimum <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of at least {minimum:g}, but is {value!r}")
    return float(value)


def number_between(name: str, value: Any, low: float, high: float) -> float:
    if getattr(value, "ndim", None) == 0:  # what a loop over a tensor or an array yields
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)
