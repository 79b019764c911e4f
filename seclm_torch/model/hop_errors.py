"""The errors of a surface's hops, and those that they cause in the equivalent channels under a given surface.

With errors E_tx and E_rx, the equivalent channel is off by E_rx Theta (H_tx + E_tx) + H_rx Theta E_tx. The errors of
different hops and receivers are independent, and so are those of the direct paths.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, repeat
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays, blocks
from .error_model import ErrorModel, coloured, complex_normals, moment_matched, padded, with_covariance, with_variance
from .uncertainty import Uncertainty

_ENTRIES = 2**20  # of the hops' errors that are drawn at a time


@dataclass(frozen=True)
class Normals:
    """Which white numbers the hops are drawn from."""

    seed: tuple[int, ...]
    count: int
    matched: bool = False  # as `moment_matched` makes them

    def pieces(self, hop: int, shape: torch.Size, at_once: int) -> Iterator[Tensor]:
        generator = np.random.default_rng([*self.seed, hop])
        if self.matched:
            return iter(moment_matched(complex_normals(generator, self.count, shape)).split(at_once))
        return (
            complex_normals(generator, min(at_once, self.count - first), shape)
            for first in range(0, self.count, at_once)
        )


@dataclass(frozen=True)
class HopErrors:
    """Each hop has rows over the R elements: H_tx^T as [B, L, n, R], then H_rx, then any eavesdroppers'."""

    hops: tuple[Tensor, ...]
    models: tuple[ErrorModel, ...]
    scattering: Tensor | None = None  # [B, G, n, n], the surface that the errors are drawn under
    follow: bool = False  # whether they are drawn under each surface that is tried, rather than held at that one

    @property
    def is_zero(self) -> bool:
        return all(each.is_zero for each in self.models)

    def are_sound(self) -> Tensor:
        """[B], bool."""
        pairs = zip(self.models, self.hops, strict=True)
        return torch.stack(
            [each.is_sound(hop) & each.power(hop).isfinite().flatten(1).all(1) for each, hop in pairs]
        ).all(0)

    def drawn_hops(self, normals: Normals, at_once: int) -> Iterator[list[Tensor]]:
        """Draws in double of H_tx [B, s, R, N] and the other hops [B, s, ., ., R], for s <= `at_once`."""

        def drawn(number: int, hop: Tensor, model: ErrorModel) -> Iterator[Tensor]:
            if model.is_absent:
                return repeat(hop)
            root = None if model.covariance is None else model.root()
            return (
                hop + coloured(model, root, each.to(hop.device))
                for each in normals.pieces(number, hop.shape[2:], at_once)
            )

        for tx, *receivers in zip(*map(drawn, range(len(self.hops)), self._known(), self.models), strict=False):
            count = max(each.shape[1] for each in (tx, *receivers))
            yield [_first_hop(tx), *(each.expand(-1, count, -1, -1, -1) for each in receivers)]

    def errors(self, normals: Normals, at_once: int) -> Iterator[list[Tensor]]:
        """Those [B, s, ., ., N] of the users and of any eavesdroppers, in double, for s <= `at_once`."""
        tx, *receivers = self._known()
        means, step = self._reflected(_first_hop(tx), *receivers), _divisor(at_once, self._draws_at_once)
        drawn = (self._reflected(*hops) for hops in self.drawn_hops(normals, step))
        for _ in range(0, normals.count, at_once):
            groups = zip(*islice(drawn, at_once // step), strict=True)
            yield [torch.cat(parts, 1) - mean for parts, mean in zip(groups, means, strict=True)]

    def covariances(self, normals: Normals, aps: tuple[int, ...]) -> list[Tensor]:
        """[B, ., ., L, n, n]: those of each receive antenna's errors at each of the `aps`, over `count` draws."""
        totals: list[Any] = [0] * (len(self.hops) - 1)
        for groups in self.errors(normals, self._draws_at_once):
            errors = [padded(each, aps).movedim(1, -2) for each in groups]
            totals = [total + each.mH @ each for total, each in zip(totals, errors, strict=True)]
        return [total / normals.count for total in totals]

    @property
    def _draws_at_once(self) -> int:
        return max(1, _ENTRIES // max(1, sum(hop.numel() for hop in self.hops)))

    def _known(self) -> list[Tensor]:
        return [hop.to(torch.complex128)[:, None] for hop in self.hops]

    def _reflected(self, tx: Tensor, *receivers: Tensor) -> list[Tensor]:
        assert self.scattering is not None
        incident = blocks.multiply(self.scattering.to(tx.dtype)[:, None], tx)
        return [torch.einsum("bskmr,bsrn->bskmn", rx, incident) for rx in receivers]


def _divisor(number: int, most: int) -> int:
    """The largest up to `most`."""
    return next(each for each in range(min(number, most), 0, -1) if number % each == 0)


def _first_hop(by_ap: Tensor) -> Tensor:
    """[B, s, R, N] from [B, s, L, n, R]."""
    return by_ap.flatten(2, 3).mT


def check_hop_errors(given: Uncertainty, H_tx: Tensor, H_rx: Tensor, eavesdroppers_rx: Tensor | None) -> HopErrors:
    """For hops with the caller's batch axes. A hop that is known exactly costs no draws."""
    if eavesdroppers_rx is None and (names := [name for name in given.of_hops if name.startswith("eavesdropper")]):
        raise InputError(f"{names[0]} needs eavesdroppers and eavesdroppers_rx")
    rows = {"tx": _by_ap(given.tx_covariance, H_tx), "rx": H_rx, "eavesdropper_rx": eavesdroppers_rx}
    hops = {name: hop for name, hop in rows.items() if hop is not None}
    models = [_model(given, name, hop, H_tx) for name, hop in hops.items()]
    return HopErrors(
        tuple(hop.reshape(math.prod(hop.shape[:-3]), *hop.shape[-3:]) for hop in hops.values()),
        tuple(ErrorModel() if each.is_zero else each for each in models),
    )


def _by_ap(covariance: Any, H_tx: Tensor) -> Tensor:
    """H_tx^T as [..., L, n, R], for the APs of the `covariance`."""
    aps = 1 if covariance is None else arrays.complex_array("tx_covariance", covariance, "L, S, r, r").shape[-4]
    if H_tx.shape[-1] % aps:
        raise InputError(
            f"tx_covariance has L = {aps} APs, which can't share N = {H_tx.shape[-1]} antennas equally; "
            "for APs of unequal size, repeat each one's for all of its antennas"
        )
    return H_tx.mT.unflatten(-2, (aps, -1))


def _model(given: Uncertainty, prefix: str, hop: Tensor, H_tx: Tensor) -> ErrorModel:
    if (variance := getattr(given, name := f"{prefix}_variance")) is not None:
        if prefix != "tx":
            return with_variance(name, variance, hop)
        variance = arrays.broadcast(name, arrays.as_tensor(name, variance, hop.device), H_tx.shape)
        return with_variance(name, variance.mT[..., None, :, :], hop)
    if (covariance := getattr(given, name := f"{prefix}_covariance")) is None:
        return ErrorModel()
    axes = {"tx": "L", "rx": "K"}.get(prefix, "E") + ", S, r, r"
    C = arrays.complex_array(name, covariance, axes, hop.device)
    if C.shape[-3] * C.shape[-1] != hop.shape[-1] or C.shape[-2] != C.shape[-1]:
        raise InputError(
            f"{name} must have shape [..., {axes}] with S r = R = {hop.shape[-1]}, but has {list(C.shape)}"
        )
    return with_covariance(name, C, hop, None)
