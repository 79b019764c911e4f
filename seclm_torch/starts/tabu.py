"""A tabu search over sets of streams that switches one on or off at each move, and never returns to a set.

It keeps the Gram matrix of the receive antennas, plus `noise` I, swept on the antennas that the beams avoid: that block
holds minus its inverse, and one rank-one update moves to the next set. The diagonal gives each stream's SINR under
regularised inversion, so the sum rate of every neighbouring set is known at once and chooses the move. The set that is
reached is scored by the objective itself, leakage included. Scores only decide when a search ends, so those of several
moves are found at once.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from ..model.problem import Problem
from ..support.decompositions import solve_definite
from ..support.tensors import repeat, squared, take
from ..tuning import FIXED_BEAMS_PATIENCE
from .budget import most_moves

TINY = 1e-36  # a beam's power, below which its channel counts as zero
STRETCH = 5  # moves that are scored together. After each stretch the host waits, and drops the searches that ended
CODE_SCALE, CODE_OFFSET = 2.0**32, math.e  # stream s has the code round(scale sqrt(s + offset)), and a set their sum


@dataclass(frozen=True)
class _Position:
    W: Tensor  # [B, P, P]
    on: Tensor  # [B, K d] bool
    seen: Tensor  # [B, T] the codes of the sets so far, of which the last is `on`


@dataclass(frozen=True)
class _Progress:
    """What decides when each search ends."""

    records: Tensor  # [B, 1, 2] the best rate and the best score
    last_record: Tensor  # [B, 1] the move that beat one of them, counted from 1
    patience: Tensor  # [B, 1]
    last_move: Tensor  # [B, 1]

    def after(self, moves: Tensor, rates: Tensor, scores: Tensor) -> tuple["_Progress", Tensor]:
        """After the moves with these numbers [T], rates and scores [B, T]; and which of them count, [B, T]."""
        figures = torch.stack([rates, scores], 2)
        records = torch.cat([self.records, figures], 1).cummax(1).values
        beats = (figures > records[:, :-1]).any(2)
        last_record = torch.cat([self.last_record, beats * moves], 1).cummax(1).values
        in_time = moves <= (last_record[:, :-1] + self.patience).minimum(self.last_move)
        following = replace(self, records=records[:, -1:], last_record=last_record[:, -1:])
        return following, (in_time & (rates >= 0)).cummin(1).values

    def goes_on(self, move: int) -> Tensor:
        """[B]: whether a move may follow that one."""
        return (self.last_record + self.patience).minimum(self.last_move)[:, 0] > move


@dataclass(frozen=True)
class TabuSearch:
    """Its space: the P = (K + E) M receive antennas, of which the first d of each user carry its streams."""

    problem: Problem
    noise: Tensor  # [B] the regularisation: one over a typical stream's power
    avoided: Tensor  # [P] bool: swept from the start, and for good
    moves_beams: bool  # whether streams are swept as they are switched; if not, they are all avoided anyway

    @cached_property
    def stream_rows(self) -> Tensor:
        """[K d]."""
        _, _, antennas, _ = self.problem.H.shape
        rows = torch.arange(self.problem.users * antennas, device=self.noise.device)
        return rows.view(-1, antennas)[:, : self.problem.streams].flatten()

    def run(self, W: Tensor, all_on: bool, patience: int | Tensor) -> tuple[Tensor, Tensor]:
        """The sets [B, T, K d] from the Gram matrix W [B, P, P], and their scores [B, T]; -inf after an early end.

        The `patience` may be each instance's own, [B].
        """
        rows, count, device = self.stream_rows, len(W), W.device
        on = torch.full((count, len(rows)), all_on, device=device)
        W = sweep_all(W, self.avoided.index_fill(0, rows, True) if all_on else self.avoided)
        position = _Position(W, on, torch.stack([torch.zeros_like(self.noise), (on * self._codes).sum(1)], 1))
        # Only the utility and the shape of the channels count from here on.
        problem, noise = replace(self.problem, H=self.problem.H[..., :0], serving=None), self.noise
        first = self._scores(problem, noise, W, on) if all_on else torch.full_like(noise, -math.inf)
        sets, scores, searching = [on[:, None]], [first[:, None]], torch.arange(count, device=device)
        progress = self._first_progress(first, patience)
        while len(searching):
            done = len(position.seen[0]) - 2
            position, rates, reached, grams = self._stretch(problem, noise, position)
            found = self._scores(*repeat((problem, noise), STRETCH), grams.flatten(0, 1), reached.flatten(0, 1))
            found, moves = found.view(rates.shape), torch.arange(done + 1, done + STRETCH + 1, device=device)
            progress, counted = progress.after(moves, rates, found)
            sets.append(_scattered(reached, searching, count, False))
            scores.append(_scattered(found.masked_fill(~counted, -math.inf), searching, count, -math.inf))
            left = (counted[:, -1] & progress.goes_on(done + STRETCH)).nonzero()[:, 0]
            if not len(left):
                break
            if len(left) < len(searching):
                problem, noise, position, progress, searching = take(
                    (problem, noise, position, progress, searching), left
                )
        return torch.cat(sets, 1), torch.cat(scores, 1)

    def _first_progress(self, score: Tensor, patience: int | Tensor) -> _Progress:
        patience = torch.as_tensor(patience, device=score.device).expand(len(score))[:, None]
        return _Progress(
            records=torch.stack([torch.zeros_like(score), score], 1)[:, None],
            last_record=torch.zeros_like(patience),
            patience=patience if self.moves_beams else (patience * FIXED_BEAMS_PATIENCE).ceil(),
            last_move=most_moves(len(self.stream_rows), patience),
        )

    def _stretch(self, problem: Problem, noise: Tensor, at: _Position) -> tuple[_Position, Tensor, Tensor, Tensor]:
        """Where `STRETCH` moves lead, with the rate, the set and the Gram matrix after each, [B, STRETCH, ...]."""
        weights, trail = problem.utility.weights.to(noise.dtype).repeat_interleave(problem.streams, 1), []
        for _ in range(STRETCH):
            codes = torch.addcmul(at.seen[:, -1:] + self._codes, at.on, self._codes, value=-2)
            visited = (codes[..., None] == at.seen[:, None]).any(2)
            served = at.on[:, None] ^ self._switches  # [B, switched, stream]
            rates = self._rates(at.W, served, noise, weights)
            rate, stream = rates.masked_fill_(visited, -1).max(1, keepdim=True)
            at = _Position(
                W=_sweep(at.W, self._row_of(stream), self._antennas) if self.moves_beams else at.W,
                on=served.take_along_dim(stream[..., None], 1)[:, 0],
                seen=torch.cat([at.seen, codes.gather(1, stream)], 1),
            )
            trail.append((rate[:, 0], at.on, at.W))
        rates, sets, grams = (torch.stack(each, 1) for each in zip(*trail, strict=True))
        return at, rates, sets, grams

    def _rates(self, W: Tensor, served: Tensor, noise: Tensor, weights: Tensor) -> Tensor:
        """[B, K d]: about the weighted sum rate after switching each stream."""
        rows = self.stream_rows
        W = W if len(rows) == W.shape[1] else W[:, rows[:, None], rows]
        pivots = W.diagonal(dim1=1, dim2=2).real
        inverse = -pivots[:, None]  # the diagonal of the served block's inverse, [B, switched, stream]
        if self.moves_beams:
            inverse = torch.addcdiv(inverse, squared(W), pivots[:, :, None])
            torch.reciprocal(pivots, out=inverse.diagonal(dim1=1, dim2=2))
        sinr = (inverse.reciprocal() - noise[:, None, None]) / served.sum(2, keepdim=True)
        return (sinr.nan_to_num_(0, 0, 0).clamp_(min=0).log1p_().mul_(served) @ weights[..., None])[..., 0]

    def _scores(self, problem: Problem, noise: Tensor, W: Tensor, on: Tensor) -> Tensor:
        """[B]: the objective of each set's beams at equal powers."""
        rows, noise = self.stream_rows, noise[:, None]
        if len(rows) == W.shape[1]:
            columns, pivots, swept = W, W.diagonal(dim1=1, dim2=2).real, on | self.avoided
        else:
            columns, pivots = W[:, :, rows], W.real[:, rows, rows]
            swept = on.new_zeros(W.shape[:2]).index_copy_(1, rows, on) | self.avoided
        power = torch.addcmul(-pivots, noise, (squared(columns) * swept[..., None]).sum(1), value=-1)
        amplitude = (power * on.sum(1, keepdim=True)).rsqrt_().masked_fill_(~(on & (power > TINY)), 0)
        Z = torch.addcmul(self._antennas[:, None] == rows, columns, torch.where(swept, noise, 1)[..., None])
        value = problem.utility.value(*problem.rates_of((Z * amplitude[:, None]).to(problem.H.dtype)))
        return value.double().nan_to_num(-math.inf, -math.inf, -math.inf)

    def _row_of(self, stream: Tensor) -> Tensor:
        return stream if len(self.stream_rows) == len(self.avoided) else self.stream_rows[stream]

    @cached_property
    def _antennas(self) -> Tensor:
        return torch.arange(len(self.avoided), device=self.noise.device)

    @cached_property
    def _switches(self) -> Tensor:
        return torch.eye(len(self.stream_rows), dtype=torch.bool, device=self.noise.device)

    @cached_property
    def _codes(self) -> Tensor:
        numbers = torch.arange(len(self.stream_rows), dtype=torch.float64, device=self.noise.device)
        return (CODE_SCALE * (numbers + CODE_OFFSET).sqrt()).round()


def _scattered(values: Tensor, rows: Tensor, count: int, filler: float) -> Tensor:
    """[count, ...] with `values` in those `rows`."""
    return (
        values
        if len(rows) == count
        else values.new_full((count, *values.shape[1:]), filler).index_copy_(0, rows, values)
    )


def sweep_all(W: Tensor, chosen: Tensor) -> Tensor:
    """A positive definite W [B, P, P], swept on every `chosen` row, [P] or [B, P]."""
    rows, columns = chosen[..., :, None], chosen[..., None, :]
    both, identity = rows & columns, torch.eye(W.shape[1], dtype=W.dtype, device=W.device)
    inverse = solve_definite(torch.where(both, W, identity), identity) * both
    outer = torch.where(rows, -identity, W)
    return W.masked_fill(rows | columns, 0) - outer @ inverse @ outer.mH


def _sweep(W: Tensor, row: Tensor, rows: Tensor) -> Tensor:
    """W [B, P, P] swept on `row` [B, 1] of its `rows` [P], or back again if it is swept already."""
    here, column = row == rows, W.take_along_dim(row[..., None], 2)[..., 0]
    pivot = column.real.gather(1, row)
    column = torch.where(here, -pivot.sign(), column)
    kept = W.masked_fill(here[:, :, None] | here[:, None], 0)
    return kept.addcmul_((column / pivot)[:, :, None], column.conj()[:, None], value=-1)
