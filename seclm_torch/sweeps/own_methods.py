"""A user's precoder function or solver object, as the `method` of a config written in Python."""

import hashlib
import inspect
from collections.abc import Iterable
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

from ..errors import InputError
from ..solvers.protocol import Solver
from .fingerprint import fingerprint
from .folder import METHOD_STATE

_BEFORE_ITS_CALLS: dict[str, str] = {}  # fingerprints after a run in this process, and before it


class OwnMethod(str):
    """Its name, which is all that tables and the manifest hold, with the object beside it."""

    method: Any

    @classmethod
    def of(cls, method: Any) -> Self:
        named = cls(_solver_name(method) if isinstance(method, Solver) else getattr(method, "__name__", "custom"))
        named.method = method
        return named

    @cached_property
    def checksums(self) -> dict[str, str]:
        """Of its source and of what it computes with, so that a changed method doesn't resume on its old results."""
        if type(self.method).__module__.startswith("seclm_torch."):
            return {f"the method {self}": ""}  # the name holds its settings, and the manifest the release
        state = fingerprint(self.method)
        return {f"the method {self}": self._source(), f"{METHOD_STATE} {self}": _BEFORE_ITS_CALLS.get(state, state)}

    def note_own_changes(self) -> None:
        """Call it after a run. What a method's own calls change, such as a counter, doesn't make it another method."""
        if state := self.checksums.get(f"{METHOD_STATE} {self}"):
            _BEFORE_ITS_CALLS[fingerprint(self.method)] = state

    def _source(self) -> str:
        try:
            source = inspect.getsource(self.method if inspect.isroutine(self.method) else type(self.method))
        except (OSError, TypeError):
            return ""
        return hashlib.sha256(source.encode()).hexdigest()


def is_own(value: Any) -> bool:
    return isinstance(value, Solver) or (callable(value) and not isinstance(value, type))


def is_precoder(method: Any) -> bool:
    """Whether it is a function, which like a closed form takes no start."""
    return isinstance(method, OwnMethod) and not isinstance(method.method, Solver)


def check_names(methods: Iterable[Any]) -> None:
    """A name labels a curve, so it can stand for only one method."""
    seen: dict[str, Any] = {}
    for name in (each for each in methods if isinstance(each, str)):
        method = getattr(name, "method", None)
        if seen.setdefault(name, method) is not method and seen[name] != method:
            raise InputError(f"two methods are called {name!r}: give each function its own __name__, or solver a name")


def _solver_name(solver: Solver) -> str:
    """With the settings that were changed, as in "fp-ccp(momentum=False)"."""
    settings = {field.name: (getattr(solver, field.name), field.default) for field in fields(solver)}
    changed = [f"{name}={value!r}" for name, (value, usual) in settings.items() if repr(value) != repr(usual)]
    return f"{solver.name}({', '.join(changed)})" if changed else solver.name
