"""Checks of the settings that several solvers have."""

from dataclasses import fields

import numpy as np

from .. import checks
from ..errors import InputError
from ..limits import check_size
from .base import Solver


def check_switches(solver: Solver) -> None:
    """Refuse anything but True or False for a switch: the text "false" would count as on."""
    for field in fields(solver):
        value = getattr(solver, field.name)
        if field.type is bool and not isinstance(value, bool | np.bool_):
            raise InputError(f"{field.name} must be True or False, but is {value!r}")


def check_count(name: str, value: object) -> None:
    """Check the iteration limit of an inner loop."""
    check_size("iterations", checks.integer(name, value, 1))
