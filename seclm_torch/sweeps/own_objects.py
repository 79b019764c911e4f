"""The functions, solver objects and arrays in a config that is written in Python."""

import hashlib
import inspect
from collections.abc import Iterable
from dataclasses import fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..channel_sets.set_options import RECEIVER_AXES, RECEIVERS
from ..errors import InputError
from ..model.received_power import ReceivedPower
from ..solvers.protocol import Solver
from .fingerprint import fingerprint
from .folder import METHOD_STATE

_BEFORE_ITS_CALLS: dict[str, str] = {}  # fingerprints after a run in this process, and before it


class Own(str):
    """Its name, which is all that tables and the manifest hold, with the object beside it."""

    key: str
    value: Any

    @classmethod
    def of(cls, key: str, value: Any) -> Self:
        is_function = key == "method" and not isinstance(value, Solver)
        named = cls(getattr(value, "__name__", "custom") if is_function else _name(value))
        named.key, named.value = key, value
        return named

    @cached_property
    def checksums(self) -> dict[str, str]:
        """Of its source and of what it computes with, so that a changed one doesn't resume on its old results."""
        if self.key != "method":
            return {f"the {self.key} {self}": hashlib.sha256((self._sources() + self._state).encode()).hexdigest()}
        if type(self.value).__module__.startswith("seclm_torch."):
            return {f"the method {self}": ""}  # the name holds its settings, and the manifest the release
        return {f"the method {self}": self._sources(), f"{METHOD_STATE} {self}": self._state}

    def note_own_changes(self) -> None:
        """Call it after a run. What a function's own calls change, such as a counter, doesn't make it another one."""
        if "_state" in vars(self):
            _BEFORE_ITS_CALLS[fingerprint(self.value)] = self._state

    @cached_property
    def _state(self) -> str:
        state = fingerprint(self.value)
        return _BEFORE_ITS_CALLS.get(state, state)

    def _sources(self) -> str:
        parts = self.value if self.key == "constraints" else [self.value]
        return "".join(_source(each) for each in parts if callable(each) or isinstance(each, Solver))


def is_own(key: str, value: Any) -> bool:
    """Whether `value` is one object under this key, which no manifest could hold."""
    if value is None or isinstance(value, str):
        return False
    if key in ("method", "objective"):
        return isinstance(value, Solver) or (callable(value) and not isinstance(value, type))
    if key == "constraints":
        return isinstance(value, list | tuple) and len(value) > 0
    return key in RECEIVER_AXES or (key.startswith("data.") and not np.isscalar(value))


def is_precoder(method: Any) -> bool:
    """Whether it is a function, which like a closed form takes no start."""
    return isinstance(method, Own) and not isinstance(method.value, Solver)


def unwrapped(value: Any) -> Any:
    return value.value if isinstance(value, Own) else value


def check_names(key: str, values: Iterable[Any]) -> None:
    """A name labels a curve, so it can stand for only one object."""
    seen: dict[str, Any] = {}
    for name in (each for each in values if isinstance(each, str)):
        first = seen.setdefault(name, unwrapped(name))
        if first is not unwrapped(name) and fingerprint(first) != fingerprint(unwrapped(name)):
            if key == "method":
                advice = "give each function its own __name__, or solver a name"
                raise InputError(f"two methods are called {name!r}: {advice}")
            raise InputError(f"two values of grid.{key} are called {name!r}: give each a variant, which has a name")


def _name(value: Any) -> str:
    """With the settings that tell it from its kin, as in "fp-ccp(momentum=False)"."""
    match value:
        case Solver():
            settings = {each.name: (getattr(value, each.name), each.default) for each in fields(value)}
            return _call(value.name, {name: repr(x) for name, (x, usual) in settings.items() if repr(x) != repr(usual)})
        case ReceivedPower():
            return _call(
                "ReceivedPower", {name: _name(x) for name in RECEIVERS if (x := getattr(value, name)) is not None}
            )
        case partial():
            return _call(_name(value.func), {name: _name(x) for name, x in value.keywords.items()})
        case list() | tuple():
            return " + ".join(map(_name, value)) if any(map(_is_constraint, value)) else "array"
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return "array" if getattr(value, "ndim", 0) else str(value.item() if hasattr(value, "item") else value)


def _is_constraint(value: Any) -> bool:
    return callable(value) or isinstance(value, ReceivedPower)


def _call(name: str, arguments: dict[str, str]) -> str:
    return f"{name}({', '.join(map('='.join, arguments.items()))})" if arguments else name


def _source(value: Any) -> str:
    try:
        source = inspect.getsource(value if inspect.isroutine(value) else type(value))
    except (OSError, TypeError):
        return ""
    return hashlib.sha256(source.encode()).hexdigest()
