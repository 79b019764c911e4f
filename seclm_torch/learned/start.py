"""`LearnedStart`: the trained network as an `init` for any method."""

from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..model.inputs import energy
from ..model.problem import Problem
from ..starts import formulas
from ..support import arrays
from ..support.arithmetic import full_precision
from ..support.atomic import PathLike
from ..support.sizes import CHUNK_BYTES, MOST_IN_ALL, check_memory, free_on_gpu
from ..support.tensors import select
from . import checkpoint
from .checkpoint import Network
from .proposals import Proposals
from .proposer import Proposer
from .version1.network import condense

_CPU_CHUNK_BYTES = CHUNK_BYTES // 8  # larger chunks only fall out of the cache


class LearnedStart:
    """Beamformers from one pass through a trained network; `init="learned"` means `LearnedStart()`.

    Args:
        path: a safetensors file that `python -m training` wrote; the shipped network by default.

    Raises:
        InputError: the file is missing, damaged, of another kind or from a newer release.

    Example:
        solution = seclm.solve(H, method="fp-ccp", init=seclm.LearnedStart("runs/mine/model.safetensors"))
    """

    def __init__(self, path: PathLike | None = None) -> None:
        self.path = checkpoint.default_path() if path is None else Path(path)
        self._network = _default_network() if path is None else checkpoint.load(path)
        self._copies = {torch.device("cpu"): self._network}

    def __repr__(self) -> str:
        return f"LearnedStart({str(self.path)!r})"

    def __call__(self, H: arrays.ArrayLike) -> Tensor:
        """V [..., K, N, M] for channels H [..., K, M, N] that are scaled to power = noise = 1.

        V has H's device and precision, and total power at most 1. Each user's columns run from its best stream to
        its worst. An instance gets MMSE if that scores higher, and zeros if it holds NaN or Inf.
        """
        H = arrays.complex_array("H", H, "K, M, N").detach()
        V = predict(self._on(H.device), H.reshape(-1, *H.shape[-3:]))
        return V.view(*H.shape[:-3], *V.shape[1:])

    def _on(self, device: torch.device) -> Network:
        if device not in self._copies:
            self._copies[device] = deepcopy(self._network).to(device)
        return self._copies[device]


def proposals_of(init: object, device: torch.device) -> Proposals | None:
    """If `init` is a learned start that makes any. A subclass may do something else when it is called."""
    network = init._on(device) if type(init) is LearnedStart else None
    return Proposals(network) if isinstance(network, Proposer) else None


@torch.no_grad()
@full_precision
def predict(network: Network, H: Tensor) -> Tensor:
    """The start [B, K, N, M] for channels [B, K, M, N], computed in chunks of bounded memory."""
    count, users, antennas, transmit = H.shape
    free = free_on_gpu(H.device)

    def chunk_size(maker: Any) -> int:
        needed = maker.instance_bytes(users, antennas, transmit)
        check_memory(f"the learned start of one instance with K, M, N = {[users, antennas, transmit]}", needed, free)
        return max(1, (_CPU_CHUNK_BYTES if free is None else free // 4) // needed)

    first = Proposals(network) if isinstance(network, Proposer) else network
    if isinstance(first, Proposals) and H.is_cpu and first.operations(users, antennas, transmit) > MOST_IN_ALL:
        raise InputError(
            f"one instance with K, M, N = {[users, antennas, transmit]} is too large for the learned start"
        )
    chunk_size(first)  # it refuses before any work
    gain, V = energy(H).sum(1), H.new_zeros(count, users, transmit, antennas)
    makers: Any = first.fitted(H, gain) if isinstance(first, Proposals) else [(network, True)]
    for maker, suits in makers:
        rows = torch.from_numpy(np.flatnonzero(suits & np.isfinite(gain))).to(H.device)
        for index in rows.split(chunk_size(maker)) if len(rows) else ():
            part = _proposed(maker, H[index]) if isinstance(maker, Proposals) else _unrolled(maker, H[index])
            V[index, ..., : part.shape[3]] = _best_stream_first(H[index].to(part.dtype), part).to(V.dtype)
    return V.mul_(1 - 4 * torch.finfo(H.dtype).eps)  # so that rounding can't cross the limit


def _proposed(proposals: Proposals, H: Tensor) -> Tensor:
    return proposals.best(Problem.plain(H.to(torch.complex128)), H.shape[2])[:, 0]


def _unrolled(network: Network, H: Tensor) -> Tensor:
    problem, reduction = condense(H)
    learned, mmse = network(problem.H), formulas.mmse(problem)
    return reduction.expand(select(problem.value(learned) >= problem.value(mmse), learned, mmse))


def _best_stream_first(H: Tensor, V: Tensor) -> Tensor:
    """V_k rotated, which changes no rate, so that its user receives orthogonal streams of falling strength."""
    if V.shape[3] == 1:
        return V
    return V @ torch.linalg.svd(H @ V, full_matrices=False).Vh.mH


@cache
def _default_network() -> Network:
    with torch.inference_mode(False):
        return checkpoint.load(checkpoint.default_path())
