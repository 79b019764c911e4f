"""User-centric clusters: each user's beamformers hold only the antennas that may serve it."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.channel import ExactChannel
from ..model.problem import ClusteredProblem, Problem
from .chain import Transform


@dataclass(frozen=True)
class Clusters(Transform):
    antennas: Tensor  # [B, senders, n], distinct for each sender
    serves: Tensor  # [B, senders, n] bool; the rest pad a smaller cluster, and reach nobody
    transmit: int

    name = "clusters"

    def compress(self, V: Tensor) -> Tensor:
        return V.take_along_dim(self._like(self.antennas, V), -2) * self._like(self.serves, V)

    def expand(self, V: Tensor) -> Tensor:
        full = V.new_zeros(*V.shape[:-2], self.transmit, V.shape[-1])
        return full.scatter(-2, self._like(self.antennas, V).expand_as(V), V.where(self._like(self.serves, V), 0))

    def _like(self, per_antenna: Tensor, V: Tensor) -> Tensor:
        return per_antenna.view(len(V), *[1] * (V.ndim - 4), *per_antenna.shape[1:], 1)


def to_clusters(problem: Problem, size: int) -> tuple[Problem, Clusters] | None:
    """The problem on the antennas of `problem.serving`, of which no sender has more than `size`. All send noise."""
    if problem.serving is None:
        return None
    serving, transmit = pad(problem.serving, (0, 0, 0, problem.senders - problem.users), value=True), problem.H.shape[3]
    antennas = torch.arange(transmit, device=serving.device).expand(serving.shape)
    if size < transmit:
        antennas = (antennas + transmit * ~serving).topk(size, largest=False).indices
    serves = serving.gather(2, antennas)
    changed: dict[str, Any] = {
        "H": problem.H[..., :0],
        "serving": None,
        "limits": replace(problem.limits, listed=problem.limits.group_of_antenna(antennas.device)[antennas]),
        "local": ExactChannel(problem.rows).restricted(antennas, serves).rows,
        "sample": problem.sample and problem.sample.restricted(antennas, serves),
    }
    return ClusteredProblem(**vars(problem) | changed), Clusters(antennas, serves, transmit)
