"""The `constraints`, `objective` and `data` of a whole set of channels, and their rows for some of its instances."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..channels import Channels
from ..errors import InputError, unknown
from ..files.reader import OWN_CHANNELS
from ..model.received_power import ReceivedPower
from ..support.arrays import as_tensor
from .set_options import RECEIVERS

_RANKS = {"channels": 4, "channels_rx": 4, "at_least": 2, "at_most": 2}  # with the axis of instances
_OF_CHANNELS = (*OWN_CHANNELS, "gains")  # what a text in `data` may name


@dataclass(frozen=True)
class Requirements:
    """Each array, or reader of one, leads with a row for each instance from `first` on, or with one for all.

    `receivers` holds the channels of `RECEIVERS`, whose levels are options of the set.
    """

    receivers: Mapping[str, Any] = field(default_factory=dict)
    constraints: tuple[Any, ...] = ()
    objective: Any = None
    data: Mapping[str, Any] = field(default_factory=dict)
    first: int = 0

    @property
    def has_functions(self) -> bool:
        return any(map(callable, (self.objective, *self.constraints)))

    def checked(self, instances: int) -> "Requirements":
        """From arrays as `solve` takes them, for a set of so many instances."""

        def with_rows(name: str, value: Any, rank: int) -> Any:
            if hasattr(value, "read"):
                return value
            array = as_tensor(name, value).numpy(force=True)
            array = array.reshape((1,) * (rank - array.ndim) + array.shape)
            if 1 != len(array) < instances:
                raise InputError(
                    f"{name} has the shape {list(array.shape)}, but must lead with a row for each of the "
                    f"{instances:,} instances, or with an axis of length 1"
                )
            return array

        for key, text in self.data.items():
            if isinstance(text, str) and text not in _OF_CHANNELS:
                raise unknown(f"array for data.{key}", text, _OF_CHANNELS)
        return self._mapped(with_rows)

    def portable(self, instances: range) -> "Requirements":
        """For these instances alone, in memory."""
        part = slice(instances.start - self.first, instances.stop - self.first)

        def rows(name: str, array: Any, rank: int) -> Any:
            return as_tensor(name, array[:1] if len(array) == 1 else array[part]).numpy()

        return replace(self._mapped(rows), first=instances.start)

    def keywords(self, instances: range, levels: Mapping[str, Any], channels: Channels) -> dict[str, Any]:
        """Those of `solve`, for the `channels` of these instances and their `levels` by the keys of `RECEIVERS`."""
        own = self.portable(instances)
        limits = [
            ReceivedPower(own.receivers[name], channels_rx=own.receivers.get(f"{name}_rx"), **{level: levels[level]})
            for level, name in RECEIVERS.items()
            if level in levels
        ]
        data = {key: _named(channels, key, each) if isinstance(each, str) else each for key, each in own.data.items()}
        given = {"constraints": [*limits, *own.constraints], "objective": own.objective, "data": data}
        return {name: value for name, value in given.items() if value is not None and value not in ([], {})}

    def _mapped(self, change: Callable[[str, Any, int], Any]) -> "Requirements":
        def limit(given: ReceivedPower) -> ReceivedPower:
            arrays = ((each.name, getattr(given, each.name)) for each in fields(given))
            return replace(given, **{name: change(name, x, _RANKS[name]) for name, x in arrays if x is not None})

        return replace(
            self,
            receivers={name: change(name, each, 4) for name, each in self.receivers.items()},
            constraints=tuple(limit(each) if isinstance(each, ReceivedPower) else each for each in self.constraints),
            data={key: x if isinstance(x, str) else change(f"data.{key}", x, 1) for key, x in self.data.items()},
        )


def _named(channels: Channels, key: str, name: str) -> Any:
    """As the transmitter knows it."""
    if (array := getattr(channels if name == "gains" else channels.known or channels, name)) is None:
        raise InputError(f"data.{key} names {name}, which these channels lack")
    return array
