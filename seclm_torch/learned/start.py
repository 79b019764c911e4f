"""`LearnedStart`: the trained network as an `init` for any method."""

from copy import deepcopy
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from ..model import starts
from ..support import arrays
from ..support.arithmetic import full_precision
from ..support.atomic import PathLike
from ..support.sizes import CHUNK_BYTES, check_memory, free_on_gpu
from ..support.tensors import select
from . import checkpoint
from .network import Network, condense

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
        if H.device not in self._copies:
            self._copies[H.device] = deepcopy(self._network).to(H.device)
        V = predict(self._copies[H.device], H.reshape(-1, *H.shape[-3:]))
        return V.view(*H.shape[:-3], *V.shape[1:])


@torch.no_grad()
@full_precision()
def predict(network: Network, H: Tensor) -> Tensor:
    """The start [B, K, N, M] for channels [B, K, M, N], computed in chunks of bounded memory."""
    count, users, antennas, transmit = H.shape
    free = free_on_gpu(H.device)
    needed = network.instance_bytes(users, antennas, transmit)
    check_memory(f"the learned start of one instance with K, M, N = {[users, antennas, transmit]}", needed, free)
    size = max(1, (_CPU_CHUNK_BYTES if free is None else free // 4) // needed)
    V = H.new_zeros(count, users, transmit, antennas)
    for first in range(0, count, size):
        V[first : first + size, ..., : min(antennas, transmit)] = _predict_chunk(network, H[first : first + size])
    return V.mul_(1 - 4 * torch.finfo(H.dtype).eps)  # so that rounding can't cross the limit


def _predict_chunk(network: Network, H: Tensor) -> Tensor:
    usable = torch.view_as_real(H.resolve_conj()).double().square().sum((1, 2, 3, 4)).isfinite()
    problem, reduction = condense(select(usable, H, torch.zeros_like(H)))
    learned, mmse = network(problem.H), starts.mmse(problem)
    V = select(problem.value(learned) >= problem.value(mmse), learned, mmse)
    return reduction.expand(_best_stream_first(problem.H, V))


def _best_stream_first(H: Tensor, V: Tensor) -> Tensor:
    """V_k rotated, which changes no rate, so that its user receives orthogonal streams of falling strength."""
    if V.shape[3] == 1:
        return V
    return V @ torch.linalg.svd(H @ V).Vh.mH


@cache
def _default_network() -> Network:
    with torch.inference_mode(False):
        return checkpoint.load(checkpoint.default_path())
