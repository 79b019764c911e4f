"""The methods of `solve`, by name. Each loads on first use."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from ..errors import InputError, unknown
from ..model.options import CLOSED_FORMS, METHODS
from .protocol import Solver

_CLASSES = {
    "quasi-newton": ("quasi_newton", "QuasiNewton"),
    "fp-ccp": ("fp_ccp", "FPCCP"),
    "fp-ccp-cdm": ("fp_ccp", "FPCCPCDM"),
    "sdp": ("sdp", "SDP"),
    "srm": ("srm", "SRM"),
    **{name: ("closed_form", name.upper()) for name in CLOSED_FORMS},
}


def resolve(method: str | Solver | Callable[..., Any]) -> Solver:
    """The solver object for a method's name, with its default settings, or for a user's precoder."""
    if isinstance(method, Solver):
        if method.needs_surface:
            raise InputError(f"{type(method).__name__} is a method of solve_ris, which takes the surface's channels")
        return method
    if isinstance(method, type):
        raise InputError(f"method must be a name, a function or a solver object, such as {method.__name__}()")
    if callable(method):
        from .closed_form import OwnPrecoder

        return OwnPrecoder(function=method)
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    module, name = _CLASSES[method]
    return getattr(import_module(f"{__package__}.{module}"), name)()
