"""Pointing a warning at the user's own line, however deep in the package it arises."""

import sys
import traceback

_PACKAGE = __name__.partition(".")[0]


def caller_level() -> int:
    """The `stacklevel` of the frame that first entered the package, past any decorators of the entry point."""
    packages = [
        frame.f_globals.get("__name__", "").split(".")[0] for frame, _ in traceback.walk_stack(sys._getframe(1))
    ]
    level = max((level for level, name in enumerate(packages, 1) if name == _PACKAGE), default=0)
    while packages[level : level + 1] == ["contextlib"]:
        level += 1
    return level + 1
