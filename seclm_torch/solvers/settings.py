"""Checks of the settings that several solvers have."""

from dataclasses import fields

from ..support import checks
from ..support.sizes import check_size
from .protocol import Solver


class UnsetCount(int):
    """A default that can be told from the same number passed on purpose."""


class UnsetNumber(float):
    """The same for a float."""


def check_switches(solver: Solver) -> None:
    for field in fields(solver):
        if field.type is bool:
            checks.switch(field.name, getattr(solver, field.name))


def check_count(name: str, value: object) -> None:
    """Check the iteration limit of an inner loop."""
    check_size("iterations", checks.integer(name, value, 1))
