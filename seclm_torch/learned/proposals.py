"""The network's proposals as the starts of a solve."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..model.problem import Problem
from ..model.threat import PAPERS
from ..starts import formulas
from ..starts.likeness import overlaps
from ..starts.searched import best_distinct
from ..transforms.row_space import reduce
from ..tuning import ALIKE, CROWDED, HIGH_SNR, LOW_SNR, STREAM_BUDGET
from .proposer import Proposer

_EASY = 2  # proposals
_CROWDED_SHARE, _OVERLOADED_SHARE = 0.5, 0.6  # proposals per stream


@dataclass(frozen=True)
class Proposals:
    """The first `count` proposals of a network. Of those and MMSE, the `solved` best are solved."""

    network: Proposer
    count: int = 1
    solved: int = 1

    @property
    def widths(self) -> tuple[int, int]:
        return self.network.architecture.pair_width, self.network.architecture.stream_width

    @property
    def passes(self) -> int:
        """Through a layer, each of which costs about two iterations of the default method."""
        return self.count * self.network.architecture.layers

    def fitted(self, H: Tensor, gain: np.ndarray) -> list[tuple["Proposals", np.ndarray]]:
        """How many are worth making for which of the channels H [B, K, M, N]. A total `gain` [B] of NaN gets none."""
        _, users, antennas, transmit = H.shape
        streams, most = users * antennas, self.network.architecture.proposals
        load, snr = streams / transmit, gain / (streams * transmit)
        counts = np.full(len(gain), min(_EASY, users))
        counts[(load > CROWDED) & (snr >= HIGH_SNR)] = math.ceil(_CROWDED_SHARE * streams)
        counts[(load > 1) & (snr >= LOW_SNR)] = math.ceil(_OVERLOADED_SHARE * streams)
        if users > 1 and antennas > 1 and 2 * streams <= STREAM_BUDGET and (gain >= 0).any():
            counts[overlaps(H)[0] > ALIKE] = most
        counts = counts.clip(max=STREAM_BUDGET // streams).clip(min=self.solved).clip(max=most)
        return [(replace(self, count=int(count)), (counts == count) & (gain >= 0)) for count in np.unique(counts)]

    @torch.no_grad()
    def best(self, problem: Problem, antennas: int) -> Tensor:
        """[B, solved, K, N, d]: the best of them and MMSE by the problem's objective, of which the network knows less.

        It sees the users' first `antennas` antennas and the groups of power.
        """
        seen = replace(problem, H=problem.H[:, : problem.users, :antennas], threat=PAPERS, sample=None, fold=1)
        smaller, reduction = reduce(seen)
        V = reduction.expand(self.network(smaller, self.network.kicks[None, : self.count]))
        return best_distinct(problem, torch.cat([formulas.mmse(problem)[:, None], V], 1), self.solved)

    def instance_bytes(self, users: int, antennas: int, transmit: int) -> int:
        """A generous estimate of the working memory of one instance."""
        streams = users * antennas
        each = 16 * streams * (12 * streams + 8 * transmit) + 16 * streams * sum(self.network.architecture.widths)
        return self.count * each

    def operations(self, users: int, antennas: int, transmit: int) -> float:
        """A rough count of the floating-point operations that one instance takes."""
        streams = users * antennas
        return self.passes * 48 * streams**2 * min(streams, transmit)

    def arrays(self, dtype: torch.dtype) -> dict[str, np.ndarray]:
        """The parameters as a kernel reads them: for each layer, two blocks of biases and then weights [in, out]."""
        layers = [
            torch.cat(
                [
                    part.T.flatten()
                    for each in (layer.hidden, layer.output)
                    for part in (each.bias[:, None], each.weight)
                ]
            )
            for layer in self.network.each_layer()
        ]
        tensors = {"layer_weights": torch.stack(layers), "first_states": self.network.first_states}
        tensors["kicks"] = self.network.kicks[: self.count]
        return {name: np.ascontiguousarray(each.to(dtype).numpy(force=True)) for name, each in tensors.items()}
