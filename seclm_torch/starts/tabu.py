"""A tabu search over sets of streams that switches one on or off at each move, and never returns to a set.

It keeps the Gram matrix of the receive antennas, plus `noise` I, swept on the antennas that the beams avoid: that block
holds minus its inverse, and one rank-one update moves to the next set. The diagonal gives each stream's SINR under
regularised inversion, so the sum rate of every neighbouring set is known at once and chooses the move. The set that is
reached is scored by the objective itself, leakage included.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..model.problem import Problem
from ..support.decompositions import solve_definite
from ..support.tensors import squared
from ..tuning import FIXED_BEAMS_PATIENCE
from .budget import most_moves

TINY = 1e-36  # a beam's power, below which its channel counts as zero
CHECK_EVERY = 5  # moves between host synchronisations
CODE_SCALE, CODE_OFFSET = 2.0**32, math.e  # stream s has the code round(scale sqrt(s + offset)), and a set their sum


@dataclass(frozen=True)
class TabuSearch:
    """Its space: the P = (K + E) M receive antennas, of which the first d of each user carry its streams."""

    problem: Problem
    noise: Tensor  # [B] the regularisation: one over a typical stream's power
    avoided: Tensor  # [P] bool: swept from the start, and for good
    moves_beams: bool  # whether streams are swept as they are switched; if not, they are all avoided anyway

    @property
    def stream_rows(self) -> Tensor:
        """[K d]."""
        _, _, antennas, _ = self.problem.H.shape
        rows = torch.arange(self.problem.users * antennas, device=self.noise.device)
        return rows.view(-1, antennas)[:, : self.problem.streams].flatten()

    def run(self, W: Tensor, all_on: bool, patience: int) -> tuple[Tensor, Tensor]:
        """The sets [B, T, K d] from the Gram matrix W [B, P, P], and their scores [B, T]; -inf after an early end."""
        rows, moves = self.stream_rows, most_moves(self.problem.users * self.problem.streams, patience)
        patience = patience if self.moves_beams else math.ceil(patience * FIXED_BEAMS_PATIENCE)
        on = torch.full((len(W), len(rows)), all_on, device=W.device)
        W = sweep_all(W, self.avoided.index_fill(0, rows, True) if all_on else self.avoided)
        codes = (
            CODE_SCALE * (torch.arange(len(rows), dtype=torch.float64, device=W.device) + CODE_OFFSET).sqrt()
        ).round()
        seen = [torch.zeros_like(self.noise), (on * codes).sum(1)]
        best_score = self._score(W, on, rows) if all_on else torch.full_like(self.noise, -math.inf)
        sets, scores = [on], [best_score]
        best_rate, idle = torch.zeros_like(self.noise), torch.zeros_like(self.noise)
        for move in range(moves):
            next_codes = seen[-1][:, None] + torch.where(on, -codes, codes)
            visited = (next_codes[..., None] == torch.stack(seen, 1)[:, None]).any(2)
            rate, stream = self._neighbours(W, on, rows).masked_fill(visited, -1).max(1)
            moving = (rate >= 0) & (idle < patience)
            if move % CHECK_EVERY == CHECK_EVERY - 1 and not moving.any():
                break
            on = on ^ (stream[:, None] == torch.arange(len(rows), device=W.device))
            W = _sweep(W, rows[stream]) if self.moves_beams else W
            score = self._score(W, on, rows).masked_fill(~moving, -math.inf)
            idle = torch.where(moving, torch.where((rate > best_rate) | (score > best_score), 0, idle + 1), patience)
            best_rate, best_score = best_rate.maximum(rate), best_score.maximum(score)
            sets.append(on)
            scores.append(score)
            seen.append(next_codes.gather(1, stream[:, None])[:, 0])
        return torch.stack(sets, 1), torch.stack(scores, 1)

    def _neighbours(self, W: Tensor, on: Tensor, rows: Tensor) -> Tensor:
        """[B, K d]: about the weighted sum rate after switching each stream."""
        W = W if len(rows) == W.shape[1] else W[:, rows[:, None], rows]
        pivots = W.diagonal(dim1=1, dim2=2).real
        after = pivots[:, :, None]  # [B, stream, switched]
        if self.moves_beams:
            after = after - squared(W) / pivots[:, None]
            after.diagonal(dim1=1, dim2=2).copy_(-1 / pivots)
        served = on[:, :, None] ^ torch.eye(len(rows), dtype=torch.bool, device=W.device)
        sinr = ((-1 / after - self.noise[:, None, None]) / served.sum(1, keepdim=True)).nan_to_num(0, 0, 0).clamp(min=0)
        weights = self.problem.utility.weights.repeat_interleave(self.problem.streams, 1)
        return (sinr.log1p() * served * weights[:, :, None]).sum(1)

    def _score(self, W: Tensor, on: Tensor, rows: Tensor) -> Tensor:
        """[B]: the objective of the set's beams at equal powers."""
        problem, noise = self.problem, self.noise[:, None]
        swept = self.avoided.expand(len(W), -1).clone()
        swept[:, rows] |= on
        columns = W if len(rows) == W.shape[1] else W[:, :, rows]
        power = -W.diagonal(dim1=1, dim2=2).real[:, rows] - noise * (squared(columns) * swept[..., None]).sum(1)
        amplitude = torch.where(on & (power > TINY), (power * on.sum(1, keepdim=True)).rsqrt(), 0)
        Z = columns * torch.where(swept, noise, 1)[..., None]
        Z[:, rows, torch.arange(len(rows), device=W.device)] += 1
        value = problem.utility.value(*problem.rates_of((Z * amplitude[:, None]).to(problem.H.dtype)))
        return value.double().nan_to_num(-math.inf, -math.inf, -math.inf)


def sweep_all(W: Tensor, chosen: Tensor) -> Tensor:
    """A positive definite W [B, P, P], swept on every `chosen` [P] row."""
    both, identity = chosen[:, None] & chosen, torch.eye(len(chosen), dtype=W.dtype, device=W.device)
    inverse = solve_definite(torch.where(both, W, identity), identity) * both
    outer = torch.where(chosen[:, None], -identity, W)
    return W * (~chosen[:, None] & ~chosen) - outer @ inverse @ outer.mH


def _sweep(W: Tensor, row: Tensor) -> Tensor:
    """W [B, P, P] swept on `row` [B], or back again if it is swept already."""
    here = row[:, None] == torch.arange(W.shape[1], device=W.device)
    column = W.take_along_dim(row[:, None, None], 2)[..., 0]
    pivot = column.real.gather(1, row[:, None])
    column = torch.where(here, -pivot.sign(), column)
    kept = W.masked_fill(here[:, :, None] | here[:, None], 0)
    return torch.addcmul(kept, (column / pivot)[:, :, None], column.conj()[:, None], value=-1)
