"""`Channels`: a batch of channels, with what the transmitter knows of them."""

# ruff: noqa: RUF009
from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import torch
from torch import Tensor

from ..errors import InputError
from ..model.uncertainty import Uncertainty
from ..support.batched import Batched
from ..support.tensors import map_tensors
from .joint_errors import JointErrors

STATISTICS = ("variance", "eavesdropper_variance", "gains", "pilot_index")
_ERRORS = ("covariance", "eavesdropper_covariance", "joint_errors")

if TYPE_CHECKING:
    _Statistic: TypeAlias = Tensor | None
    _Errors: TypeAlias = dict[str, Any] | None
else:
    _Statistic = InitVar[Tensor | None]
    _Errors = InitVar[dict | None]


def _in_slot(slot: str) -> Any:
    """An attribute kept out of `vars()`, which programs pass on as the keywords of `solve_ris`. None by default."""

    class InSlot:
        def __get__(self, channels: object, owner: type | None = None) -> Tensor | None:
            return getattr(channels, slot, None)

        def __set__(self, channels: object, value: Tensor | None) -> None:
            object.__setattr__(channels, slot, value)

    return InSlot()


@dataclass(frozen=True, repr=False, init=False)
class Channels(Batched):
    """A batch of channels, with y = Hx and the transmit antennas ordered AP by AP. What wasn't asked for is None.

    The attributes after `known` describe the channels. `dataclasses.replace`, copies and pickles keep them, while
    `vars()` and `dataclasses.fields()` list only the channels themselves and `known`. A scenario's covariances,
    `joint_errors` and `hop_errors` are formed when they are first read, since they may be vast.

    Attributes:
        H: [B, K, M, N], from the APs to the users, in amplitude gains.
        H_tx, H_rx: [B, R, N] and [B, K, M, R], from the APs to any surfaces' R ports, and from those to the users.
        eavesdroppers, eavesdroppers_rx: [B, E, M_e, N] and [B, E, M_e, R], from the APs and the surfaces to outsiders.
        known: `Channels` with the transmitter's estimate of each of the above. `estimate` is its H.
        variance, eavesdropper_variance: in the shapes of `H` and `eavesdroppers`, of the error of each entry.
        covariance, eavesdropper_covariance: [B, K or E, L, n, n], of each link's error, as in `Uncertainty`.
        joint_errors: what draws all those errors together, if any receivers share a pilot.
        hop_errors: a dict with the variances or covariances of the errors of any hops, by their names in `Uncertainty`.
        gains: [B, K, L], the mean power of an entry of H over the fading.
        pilot_index: [B, K]; users with the same one share their pilots.

    Example:
        channels = seclm.Scenario(nmse_db=-20).sample(16, snr_db=15)
        seclm.solve(channels[:4], uncertainty=True)
    """

    __slots__ = ("__dict__", "__weakref__", *(f"_{name}" for name in (*STATISTICS, "errors")))

    H: Tensor
    H_tx: Tensor | None = None
    H_rx: Tensor | None = None
    eavesdroppers: Tensor | None = None
    eavesdroppers_rx: Tensor | None = None
    known: "Channels | None" = None

    _: KW_ONLY
    variance: _Statistic = _in_slot("_variance")
    eavesdropper_variance: _Statistic = _in_slot("_eavesdropper_variance")
    gains: _Statistic = _in_slot("_gains")
    pilot_index: _Statistic = _in_slot("_pilot_index")
    # Those of _ERRORS that are given or formed, and the "drops" that can form the rest. Copies go by this, not by the
    # properties, so that they form nothing.
    errors: _Errors = _in_slot("_errors")

    def __init__(
        self,
        H: Tensor,
        H_tx: Tensor | None = None,
        H_rx: Tensor | None = None,
        eavesdroppers: Tensor | None = None,
        eavesdroppers_rx: Tensor | None = None,
        known: "Channels | None" = None,
        *,
        variance: Tensor | None = None,
        eavesdropper_variance: Tensor | None = None,
        gains: Tensor | None = None,
        pilot_index: Tensor | None = None,
        covariance: Tensor | None = None,
        eavesdropper_covariance: Tensor | None = None,
        joint_errors: JointErrors | Any = None,
        hop_errors: dict[str, Tensor] | None = None,
        errors: Any = None,
    ) -> None:
        arrays = {"H": H, "H_tx": H_tx, "H_rx": H_rx, "eavesdroppers": eavesdroppers}
        self.__setstate__(arrays | {"eavesdroppers_rx": eavesdroppers_rx, "known": known})
        self.__setstate__(dict(zip(STATISTICS, (variance, eavesdropper_variance, gains, pilot_index), strict=True)))
        given = zip((*_ERRORS, "hops"), (covariance, eavesdropper_covariance, joint_errors, hop_errors), strict=True)
        errors = (errors or {}) | {name: value for name, value in given if value is not None}
        self.__setstate__({"errors": errors or None})

    def __getstate__(self) -> dict[str, Any]:
        return self._items()

    def _items(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name) for name in (*STATISTICS, "errors")}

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

    @property
    def covariance(self) -> Tensor | None:
        """[B, K, L, n, n], E[e^H e] of the error e in one receive antenna's row at one AP: the mean over the rows."""
        return self._formed("covariance")[0]

    @property
    def eavesdropper_covariance(self) -> Tensor | None:
        """[B, E, L, n, n], likewise."""
        return self._formed("eavesdropper_covariance")[0]

    @property
    def joint_errors(self) -> JointErrors | None:
        """What draws all errors together, if any receivers share a pilot."""
        return self._formed("joint_errors")[0]

    @property
    def hop_errors(self) -> dict[str, Tensor]:
        """The variances or covariances of the errors of any surface's hops, by their names in `Uncertainty`."""
        errors = self.errors or {}
        if self.H_tx is None:
            return {}
        if "hops" not in errors and "drops" in errors:
            errors["hops"] = self._like_channels(errors["drops"].of_hops)
        return errors.get("hops", {})

    def uncertainty(self, **settings: Any) -> Uncertainty:
        """The errors that these channels carry, with any other `settings` of `Uncertainty`.

        >>> seclm.solve(channels.estimate, uncertainty=channels.uncertainty(draws=100, outage_rate=2))
        """
        covariance, eavesdropper_covariance, joint = self._formed(*_ERRORS)
        errors: dict[str, Any] = {"joint": joint, **self.hop_errors}
        for prefix, matrices in [("", covariance), ("eavesdropper_", eavesdropper_covariance)]:
            if matrices is None:
                errors[f"{prefix}variance"] = getattr(self, f"{prefix}variance")
            else:
                errors[f"{prefix}covariance"] = matrices
        if not (errors := {name: value for name, value in errors.items() if value is not None}):
            raise InputError("these channels carry no errors: draw them from a scenario with pilots or nmse_db")
        if twice := sorted(errors.keys() & settings.keys()):
            raise InputError(f"these channels carry their own {twice[0]}; to give another, make an Uncertainty")
        return Uncertainty(**errors, **settings)

    def _formed(self, *names: str) -> list[Any]:
        errors = self.errors or {}
        if "drops" in errors and (missing := [name for name in names if name not in errors]):
            errors |= dict.fromkeys(missing) | self._like_channels(partial(errors["drops"].form, missing))
        return [errors.get(name) for name in names]

    def _like_channels(self, form: Callable[[torch.dtype, torch.device], dict[str, Any]]) -> dict[str, Any]:
        like = torch.as_tensor(self.H)
        formed = form(like.dtype, like.device)
        return formed if isinstance(self.H, Tensor) else map_tensors(Tensor.numpy, formed)
