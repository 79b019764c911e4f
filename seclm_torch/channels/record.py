"""`Channels`: a batch of channels, with what the transmitter knows of them."""

# ruff: noqa: RUF009
from dataclasses import KW_ONLY, InitVar, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from torch import Tensor

from ..support.batched import Batched

STATISTICS = ("variance", "eavesdropper_variance", "gains", "pilot_index")

if TYPE_CHECKING:
    _Statistic: TypeAlias = Tensor | None
else:
    _Statistic = InitVar[Tensor | None]


def _in_slot(slot: str) -> Any:
    """An attribute kept out of `vars()`, which programs pass on as the keywords of `solve_ris`. None by default."""

    class InSlot:
        def __get__(self, channels: object, owner: type | None = None) -> Tensor | None:
            return getattr(channels, slot, None)

        def __set__(self, channels: object, value: Tensor | None) -> None:
            object.__setattr__(channels, slot, value)

    return InSlot()


@dataclass(frozen=True, repr=False)
class Channels(Batched):
    """A batch of channels, with y = Hx and the transmit antennas ordered AP by AP. What wasn't asked for is None.

    The attributes after `known` describe the channels. `dataclasses.replace`, copies and pickles keep them, while
    `vars()` and `dataclasses.fields()` list only the channels themselves and `known`.
    """

    __slots__ = ("__dict__", "__weakref__", *(f"_{name}" for name in STATISTICS))

    H: Tensor  # [B, K, M, N], APs to users
    H_tx: Tensor | None = None  # [B, R, N], APs to the surface
    H_rx: Tensor | None = None  # [B, K, M, R], surface to users
    eavesdroppers: Tensor | None = None  # [B, E, M_e, N], APs to outside listeners
    eavesdroppers_rx: Tensor | None = None  # [B, E, M_e, R], surface to outside listeners
    known: "Channels | None" = None  # the transmitter's estimate of each of the above

    _: KW_ONLY
    variance: _Statistic = _in_slot("_variance")  # [B, K, M, N], real, of each entry of H - estimate
    eavesdropper_variance: _Statistic = _in_slot("_eavesdropper_variance")  # [B, E, M_e, N], likewise
    gains: _Statistic = _in_slot("_gains")  # [B, K, L], the mean of |H|^2 over the fading, from each AP to each user
    pilot_index: _Statistic = _in_slot("_pilot_index")  # [B, K], int64; users with the same one share their pilots

    def __post_init__(self, *statistics: Tensor | None) -> None:
        self.__setstate__(dict(zip(STATISTICS, statistics, strict=True)))

    def __getstate__(self) -> dict[str, Any]:
        return self._items()

    def _items(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name) for name in STATISTICS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.H.shape[:-3])

    @property
    def estimate(self) -> Tensor | None:
        """[B, K, M, N], the transmitter's estimate of H."""
        return None if self.known is None else self.known.H
