"""Former homes of public classes and functions, which users' pickles still name.

A field that a public dataclass gains needs a plain default, which an older pickle then finds on the class.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {  # former module: (its public names, their module now)
    "files.results": (("save_result", "load_result"), "files.result_files"),
    "learned.network": (("Network", "Architecture", "_Layer"), "learned.version1.network"),
    "metrics": (("Rates", "rates"), "results.rates"),
    "ris.blocks": (("equivalent_channel",), "ris.equivalent"),
    "solution": (("Solution",), "results.solution"),
    "sweeps.engine": (("sweep",), "sweeps.runner"),
}


def register() -> None:
    for former, (names, home) in _MOVED.items():
        sys.modules[f"{__package__}.{former}"] = _forwarding(f"{__package__}.{former}", names, f"{__package__}.{home}")


def _forwarding(former: str, names: tuple[str, ...], home: str) -> ModuleType:
    """A module that imports nothing until one of `names` is asked for."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {former!r} has no attribute {name!r}")
        return getattr(import_module(home), name)

    module = ModuleType(former)
    vars(module)["__getattr__"] = find
    return module
