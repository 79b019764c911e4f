"""The errors of a surface's hops, and those that they cause in the equivalent channels under a given surface.

With errors E_tx and E_rx, the equivalent channel is off by E_rx Theta (H_tx + E_tx) + H_rx Theta E_tx. The errors of
different hops and receivers are independent, and so are those of the direct paths.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays, blocks
from .error_model import ErrorModel, coloured, complex_normals, padded, with_covariance, with_variance
from .uncertainty import Uncertainty

_ENTRIES = 2**20  # of the hops' errors that are drawn at a time


@dataclass(frozen=True)
class HopErrors:
    """Each hop has rows over the R elements: H_tx^T as [B, L, n, R], then H_rx, then any eavesdroppers'."""

    hops: tuple[Tensor, ...]
    models: tuple[ErrorModel, ...]
    scattering: Tensor | None = None  # [B, G, n, n], the surface that the errors are drawn under

    @property
    def is_zero(self) -> bool:
        return all(each.is_zero for each in self.models)

    def are_sound(self) -> Tensor:
        """[B], bool."""
        pairs = zip(self.models, self.hops, strict=True)
        return torch.stack(
            [each.is_sound(hop) & each.power(hop).isfinite().flatten(1).all(1) for each, hop in pairs]
        ).all(0)

    def draws(self, seed: list[int], count: int, at_once: int) -> Iterator[list[Tensor]]:
        """The errors [B, s, ., ., N] in double of the users and any eavesdroppers, for s <= `at_once`."""
        generators = [np.random.default_rng([*seed, number]) for number in range(len(self.hops))]
        roots = [None if each.covariance is None else each.root() for each in self.models]
        step = max(1, _ENTRIES // max(1, sum(hop.numel() for hop in self.hops)))
        for first in range(0, count, at_once):
            length = min(at_once, count - first)
            parts = [self._drawn(generators, roots, min(step, length - done)) for done in range(0, length, step)]
            yield [torch.cat(each, 1) for each in zip(*parts, strict=True)]

    def covariances(self, seed: list[int], count: int, aps: tuple[int, ...]) -> list[Tensor]:
        """[B, ., ., L, n, n]: those of each receive antenna's errors at each of the `aps`, over `count` draws."""
        totals: list[Any] = [0] * (len(self.hops) - 1)
        for groups in self.draws(seed, count, max(1, _ENTRIES // max(1, sum(hop.numel() for hop in self.hops)))):
            errors = [padded(each, aps).movedim(1, -2) for each in groups]
            totals = [total + each.mH @ each for total, each in zip(totals, errors, strict=True)]
        return [total / count for total in totals]

    def _drawn(self, generators: list[np.random.Generator], roots: list[Tensor | None], count: int) -> list[Tensor]:
        assert self.scattering is not None
        theta, true = self.scattering.to(torch.complex128)[:, None], []
        known = [hop.to(theta.dtype)[:, None] for hop in self.hops]
        for hop, model, root, generator in zip(known, self.models, roots, generators, strict=True):
            if model.is_absent:
                true.append(hop)
            else:
                true.append(
                    hop + coloured(model, root, complex_normals(generator, count, hop.shape[2:]).to(hop.device))
                )

        def reflected(tx: Tensor, *receivers: Tensor) -> list[Tensor]:
            incident = blocks.multiply(theta, tx.flatten(2, 3).mT)
            return [torch.einsum("bskmr,bsrn->bskmn", rx, incident) for rx in receivers]

        pairs = zip(reflected(*true), reflected(*known), strict=True)
        return [(drawn - mean).expand(-1, count, -1, -1, -1) for drawn, mean in pairs]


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
