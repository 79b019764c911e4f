"""The errors and warnings that users meet, and helpers that word them."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """An argument, file or setting can't be used. The message names the cause.

    Example:
        try:
            seclm.solve(H, power=-1)
        except seclm.InputError as error:
            print(error)
    """


class MissingExtraError(ImportError):
    """An optional dependency is absent. The message names the extra that installs it.

    Example:
        try:
            seclm.solve(H, method="sdp")
        except seclm.MissingExtraError as error:
            print(error)
    """


class UnitsWarning(UserWarning):
    """The mean SNR suggests that channel, power and noise are in different units.

    That SNR is power x the mean squared entry of the channels / noise. It warns below -40 dB and above 90 dB.

    Example:
        warnings.simplefilter("error", seclm.UnitsWarning)  # stop rather than warn
    """


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which the '{extra}' extra (seclm-torch[{extra}]) installs: "
            f'run pip install ".[{extra}]" in a clone of seclm-torch'
        ) from error


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    choices = list(valid)
    nearest = get_close_matches(str(name), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {kind} {name!r}; {hint}choose from {', '.join(choices)}")
