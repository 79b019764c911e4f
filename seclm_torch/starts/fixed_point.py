"""A start for networks: MMSE beams whose weights, powers and prices follow the conditions for the best sum rate.

With a weight w_i on the interference at receive antenna i and a price on each AP's power, beam k points along

    (diag(price + sum_i w_i variance_i) + sum_i w_i h_i^H h_i)^-1 h_k^H.

A round forms these beams, and then moves the powers, weights and prices. Outsiders are nulled, but what users overhear
is left to the steps that follow. Each stream counts as a user with one antenna.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from .. import tuning
from ..model.problem import Problem
from ..support.decompositions import solve_definite
from ..support.tensors import squared
from . import formulas

_ROUNDING = 8  # in eps: the loading that keeps a rounded Gram matrix positive definite


@dataclass(frozen=True)
class FixedPoint:
    V: Tensor  # [B, K, n, d], which may be a little over some limits
    prices: Tensor  # [B, C] of the limits, 1 in all
    next_prices: Tensor  # that another round would use


def fixed_point(problem: Problem, rounds: int) -> FixedPoint:
    rows, variance = _stream_rows(problem)
    limits, streams = problem.limits, problem.users * problem.streams
    priorities = problem.utility.weights.repeat_interleave(problem.streams, 1)
    if problem.utility.fairness == "max-min":
        priorities = (priorities > 0).to(priorities.dtype)
    vigilance = problem.utility.leakage_weight * priorities.mean(1, keepdim=True)  # against an outsider
    own, tiny = torch.eye(rows.shape[2], streams, device=rows.device) > 0, torch.finfo(rows.dtype).tiny ** 0.5
    prices = limits.first_prices(rows).clamp(min=tuning.LEAST_PRICE) if problem.duals is None else problem.duals
    prices = prices * priorities.sum(1, keepdim=True)
    weights = torch.cat([priorities, vigilance.expand(-1, rows.shape[2] - streams)], 1).clamp(min=tiny)
    worth = priorities  # what e times its power would add to a stream
    for _ in range(rounds):
        group_prices = limits.per_group(prices)
        diagonal = limits.spread(group_prices).mT
        diagonal = diagonal if variance is None else diagonal + weights[:, None, None] @ variance
        beams, signals = _directions(problem, rows, diagonal, weights)
        each_antenna = squared(beams)
        gains = squared(signals)
        if variance is not None:
            gains = gains + (each_antenna.unflatten(1, (variance.shape[1], -1)) @ variance.mT).flatten(1, 2).mT
        wanted, cross, spent = gains[:, own], gains.masked_fill(own, 0), _per_group(problem, each_antenna)
        costs = (spent @ group_prices[..., None])[..., 0] + tiny
        powers = worth / (costs + _harm(cross, weights))
        for _ in range(tuning.POWER_UPDATES):
            clutter = 1 + (cross @ powers[..., None])[..., 0]
            worth = priorities * (1 - 1 / (1 + wanted * powers / clutter[:, :streams])).clamp(min=tuning.LEAST_WORTH)
            weights = (torch.cat([worth, vigilance.expand(-1, rows.shape[2] - streams)], 1) / clutter).clamp(min=tiny)
            powers = worth / (costs + _harm(cross, weights))
        last, prices = prices, _balanced(problem, prices, spent * powers[..., None], costs * powers)
    V = (beams.conj() * powers.sqrt()[..., None]).unflatten(1, (problem.users, -1)).mT.contiguous()
    return FixedPoint(V, last / last.sum(1, keepdim=True), prices / priorities.sum(1, keepdim=True))


def _stream_rows(problem: Problem) -> tuple[Tensor, Tensor | None]:
    """The rows [B, 1 or K, K d + the outsiders' antennas, n] of the streams and then the outsiders; their variances."""
    rows, variance, users, antennas = problem.rows, problem.channel.variance, problem.users, problem.H.shape[2]
    if antennas == 1:
        return rows, variance
    own, outside = rows[:, :, : users * antennas].unflatten(2, (users, antennas)), rows[:, :, users * antennas :]
    heard = own[:, 0] if rows.shape[1] == 1 else own.diagonal(dim1=1, dim2=2).movedim(-1, 1)
    directions = formulas.strongest_first(heard @ heard.mH)[:, None, :, :, : problem.streams].mH
    if variance is not None:
        of_users = squared(directions) @ variance[:, :, : users * antennas].unflatten(2, (users, antennas))
        variance = torch.cat([of_users.flatten(2, 3), variance[:, :, users * antennas :]], 2)
    return torch.cat([(directions @ own).flatten(2, 3), outside], 2), variance


def _directions(problem: Problem, rows: Tensor, diagonal: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The conjugate beams [B, K d, n] for a `diagonal` [B, 1 or K, 1, n], and their signals [B, rows, K d]."""
    streams, (_, sets, count, size) = problem.users * problem.streams, rows.shape
    if sets == 1 and count <= size:  # by Woodbury's identity, whose inverse gives the signals too
        loaded, noises = rows[:, 0] * diagonal[:, 0].reciprocal(), 1 / weights[..., None]
        system = (loaded @ rows[:, 0].mH).to(torch.complex128)
        system.diagonal(dim1=1, dim2=2).mul_(1 + _ROUNDING * torch.finfo(rows.dtype).eps).add_(noises[..., 0])
        X = solve_definite(system, torch.eye(count, streams, dtype=system.dtype, device=system.device))
        signals, scale = -noises * X, X.diagonal(dim1=1, dim2=2).real[:, None].reciprocal()
        signals.diagonal(dim1=1, dim2=2).add_(1)
        return (X * scale).mH.to(rows.dtype) @ loaded, (signals * scale).to(rows.dtype)
    own = rows[:, :, :streams].unflatten(2, (sets, -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)
    A = rows.mH @ (rows * weights[:, None, :, None])
    entries = A.diagonal(dim1=2, dim2=3)
    entries += diagonal[:, :, 0].maximum(_ROUNDING * torch.finfo(A.dtype).eps * entries.real.sum(2, keepdim=True))
    beams = formulas.unit(solve_definite(A, own.mH), (2,))
    return beams.mH.resolve_conj().flatten(1, 2), (rows @ beams).transpose(1, 2).flatten(2)


def _harm(cross: Tensor, weights: Tensor) -> Tensor:
    """[B, K d]: the cost of each beam's interference."""
    return (weights[:, None] @ cross)[:, 0]


def _per_group(problem: Problem, each_antenna: Tensor) -> Tensor:
    """[B, K d, L] from [B, K d, n]."""
    limits = problem.limits
    if limits.listed is None and min(limits.groups) == max(limits.groups):
        return each_antenna.unflatten(2, (len(limits), -1)) @ each_antenna.new_ones(limits.groups[0])
    listed = limits.group_of_antenna(each_antenna.device) if limits.listed is None else limits.listed
    listed = listed.expand(len(each_antenna), problem.users, -1).repeat_interleave(problem.streams, 1)
    return each_antenna.new_zeros(*each_antenna.shape[:2], len(limits)).scatter_add(2, listed, each_antenna)


def _balanced(problem: Problem, prices: Tensor, spent: Tensor, costs: Tensor) -> Tensor:
    """The prices [B, C] at which the limits would be just full, if a beam's amplitude at an AP fell as its price rose.

    Beam k has `spent` [B, K d, L] for its `costs` [B, K d], and would spend as much again.
    """
    limits, first = problem.limits, problem.limits.per_group(prices)
    loads, least = spent.sum(1), tuning.LEAST_PRICE * prices.mean(1, keepdim=True)
    for _ in range(tuning.PRICE_UPDATES):
        step = limits.with_total(loads).clamp(1 / tuning.MOST_LOAD, tuning.MOST_LOAD) ** tuning.PRICE_EXPONENT
        prices = (prices * step).maximum(least)
        relief = first / limits.per_group(prices)
        rise = costs / ((spent @ (first * relief)[..., None])[..., 0] + torch.finfo(costs.dtype).tiny)
        loads = (rise[:, None] @ spent)[:, 0] * relief.square()
    return prices
