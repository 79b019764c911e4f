"""Pointing a warning at the user's own line, however deep in the package it arises."""

import sys
import traceback

_PACKAGE = __name__.partition(".")[0]


def caller_level() -> int:
    """The `stacklevel` of the frame that first entered the package."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return 1 + max((level for level, name in enumerate(modules, 1) if name.partition(".")[0] == _PACKAGE), default=0)
