"""Warnings that point at the user's own line."""

import inspect
import warnings

_SKIPPED = (__package__.partition(".")[0], "contextlib", "functools", "torch")


def warn_caller(text: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _SKIPPED:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
