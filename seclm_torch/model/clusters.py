"""User-centric clusters: each user's beamformers hold only the antennas that may serve it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor
from torch.nn.functional import pad

from ..support.tensors import map_tensors, repeat, stack, unstack
from .power import PowerLimits
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class ClusteredProblem(Problem):
    """A problem whose beamformers are [B, K, n, d]. A smaller cluster is padded with antennas that reach nobody.

    `local` takes the place of H, which keeps the receivers' shape but no transmit antennas.
    """

    local: Tensor  # [B, senders, P, n] from each one's own antennas to all P receive antennas

    def transmit(self, V: Tensor) -> Tensor:
        return stack(self._each_sender @ V)

    def pull_back(self, Z: Tensor) -> Tensor:
        return (unstack(Z, self.senders).mH.resolve_conj() @ self._each_sender).mH.resolve_conj().contiguous()

    def for_each_user(self, formula: Callable[[Problem], Tensor]) -> Tensor:
        """Each user's beams are those that the formula gives it if its cluster were all the antennas."""
        H = self.local.flatten(0, 1).unflatten(1, self.H.shape[1:3])
        utility, limits = repeat(self.utility, self.users), PowerLimits((H.shape[3],))
        V = formula(Problem(H=H, streams=self.streams, limits=limits, utility=utility, fold=self.fold))
        return V.unflatten(0, (-1, self.users)).diagonal(dim1=1, dim2=2).movedim(-1, 1)

    def under_total_limit(self, prices: Tensor | None = None) -> "ClusteredProblem":
        factor = self.scaling(prices).mT
        sample = self.sample and self.sample.scaled(factor)
        return replace(self, local=self.local * factor, sample=sample, limits=PowerLimits((self.local.shape[3],)))

    @property
    def _each_sender(self) -> Tensor:
        return self.local if self.sample is None else self.sample.channels


@dataclass(frozen=True)
class Clusters:
    """The way between beamformers [B, ..., K, N, d] and those of a `ClusteredProblem`."""

    antennas: Tensor  # [B, K, n], distinct for each user
    serves: Tensor  # [B, K, n] bool; the rest is padding
    transmit: int

    def compress(self, V: Tensor) -> Tensor:
        """What an antenna may not send is dropped."""
        return V.take_along_dim(self._like(self.antennas, V), -2) * self._like(self.serves, V)

    def expand(self, V: Tensor) -> Tensor:
        full = V.new_zeros(*V.shape[:-2], self.transmit, V.shape[-1])
        return full.scatter(-2, self._like(self.antennas, V).expand_as(V), V.where(self._like(self.serves, V), 0))

    def _like(self, per_antenna: Tensor, V: Tensor) -> Tensor:
        return per_antenna.view(len(V), *[1] * (V.ndim - 4), *per_antenna.shape[1:], 1)


def cluster(problem: Problem, size: int) -> tuple[ClusteredProblem, Clusters]:
    """The problem on the antennas of `problem.serving`, of which no user has more than `size`. All may send noise."""
    assert problem.serving is not None
    jammers = problem.senders - problem.users
    serving, size = pad(problem.serving, (0, 0, 0, jammers), value=True), problem.H.shape[3] if jammers else size
    antennas = serving.byte().argsort(dim=2, descending=True, stable=True)[..., :size].contiguous()
    serves = serving.gather(2, antennas)

    def localised(rows: Tensor) -> Tensor:
        rows = rows.expand(-1, problem.senders, -1, -1)
        return rows.gather(3, antennas[:, :, None].expand(*rows.shape[:3], size)) * serves[:, :, None]

    local, sample = localised(problem.H.flatten(1, 2)[:, None]), map_tensors(localised, problem.sample)
    limits = replace(problem.limits, listed=problem.limits.pool_of_antenna(antennas.device)[antennas])
    changed: dict[str, Any] = {
        "H": problem.H[..., :0],
        "serving": None,
        "limits": limits,
        "local": local,
        "sample": sample,
    }
    return ClusteredProblem(**vars(problem) | changed), Clusters(antennas, serves, problem.H.shape[3])
