"""What follows from a call's sizes and options, kept for the next call that differs only in its channels.

A small batch otherwise spends as long in Python as in the kernel.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Record = TypeVar("Record")
Function = TypeVar("Function", bound=Callable[..., Any])
_MEMORY = "_remembered"  # not a field, so that any other copy of a record starts without it


def with_channels(record: Record, H: object) -> Record:
    """A copy of a frozen dataclass with other channels of the same shape and type. Such copies share one memory."""
    vars(record).setdefault(_MEMORY, {})
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), H=H)
    return copy


def remembered(function: Function) -> Function:
    """For a function of a record and a few hashable values. It must not read the channels' entries, or keep them.

    Callers share its result, so they must not change it.
    """

    @wraps(function)
    def recall(record: Any, *values: Any) -> Any:
        if (memory := vars(record).get(_MEMORY)) is None:
            return function(record, *values)
        if (found := memory.get(key := (function, *values))) is None:
            found = memory[key] = (function(record, *values),)
        return found[0]

    return cast(Function, recall)
