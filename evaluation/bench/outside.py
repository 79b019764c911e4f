"""Other people's solvers, named on the command line."""

import pkgutil
from collections.abc import Callable
from typing import Any

from torch import Tensor

from seclm_torch import InputError

OutsideSolver = Callable[[Tensor], Any]


def load_solver(name: str) -> OutsideSolver:
    try:
        solver = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--solver {name} can't be imported as MODULE:FUNCTION: {error}") from None
    if not callable(solver):
        raise InputError(f"--solver {name} is not a function")
    return solver
