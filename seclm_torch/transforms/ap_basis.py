"""A basis of each AP's antennas in which the errors that its receivers meet are uncorrelated, taken together.

It keeps each AP's power, and lets the preconditioner and the starts do with the covariances' diagonals.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..model.channel import GaussianChannel
from ..model.error_model import padded, unpadded
from ..model.problem import Problem
from ..support import decompositions
from .chain import Transform


@dataclass(frozen=True)
class ApBasis(Transform):
    bases: Tensor  # [B, L, n, n] unitary
    ap_antennas: tuple[int, ...]  # a smaller AP is padded with antennas that reach nobody

    name = "eigenbasis of each AP's errors"

    def compress(self, V: Tensor) -> Tensor:
        return torch.einsum("blai,b...dla->b...dli", self.bases.conj(), padded(V.mT, self.ap_antennas)).flatten(-2).mT

    def expand(self, V: Tensor) -> Tensor:
        per_ap = torch.einsum("blai,b...dli->b...dla", self.bases, V.mT.unflatten(-1, self.bases.shape[1:3]))
        return unpadded(per_ap, self.ap_antennas).mT


def to_ap_basis(problem: Problem, ap_antennas: tuple[int, ...]) -> tuple[Problem, ApBasis] | None:
    channel, limits = problem.sample, problem.limits
    if not isinstance(channel, GaussianChannel) or (size := channel.covariance.shape[4]) == 1:
        return None
    C, aps = channel.covariance[:, 0], len(ap_antennas)
    interference = channel.variance[:, 0].mean(2) * len(limits)  # at each receive antenna, from even beams
    bases = decompositions.eigh(torch.einsum("bp,bplij->blij", (1 / (1 + interference)).to(C.dtype), C)).eigenvectors
    C = torch.einsum("blai,bplac,blcj->bplij", bases.conj(), C, bases).contiguous()
    rows = torch.einsum("bpla,blai->bpli", channel.rows[:, 0].unflatten(2, (aps, size)), bases).flatten(2).contiguous()
    serving = problem.serving
    return replace(
        problem,
        H=rows.unflatten(1, problem.H.shape[1:3]),
        sample=replace(channel, rows=rows[:, None], covariance=C[:, None]),
        limits=replace(limits, groups=(size,) * aps if len(limits) > 1 else (size * aps,)),
        serving=None if serving is None else padded(serving, ap_antennas)[..., :1].repeat(1, 1, 1, size).flatten(2),
    ), ApBasis(bases, ap_antennas)
