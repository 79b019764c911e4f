"""Starting beamformers for a normalised problem, all [B, K, N, d] and at full power."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import cycle
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..model.problem import ClusteredProblem, Problem
from ..support import decompositions
from ..support.arrays import complex_array
from ..support.tensors import in_precision, repeat, squared, stack, unstack
from ..tuning import MOST_TRICKLE, TRICKLE

GRAM_FLOOR = 64  # in units of eps x trace: the least regularisation that rounding can't undo


def mmse(problem: Problem) -> Tensor:
    """The paper's start: regularised channel inversion with equal power per user."""
    return finish(
        problem, unit(shared_power(problem).for_each_user(lambda each: regularised_inverse(stream_rows(each))), (2, 3))
    )


def rzf(problem: Problem) -> Tensor:
    """Unit-norm beams under a total limit: regularised inversion for equal power per stream."""
    root = (problem.users * problem.streams) ** 0.5
    return unit(problem.for_each_user(lambda each: regularised_inverse(stream_rows(each) / root)), (2,))


def shared_power(problem: Problem) -> Problem:
    """The problem in double, as if the groups shared their power."""
    exact = in_precision(replace(problem, sample=None), torch.complex128)
    return exact if len(problem.limits) == 1 else exact.under_total_limit()


def from_function(function: Callable[[Tensor], Any], problem: Problem, antennas: int, name: str) -> Tensor:
    """Run a user's function, which knows only a total power of 1, and fit its answer to the other options."""
    count, users, transmit, pooling = len(problem.H), problem.users, problem.H.shape[3], len(problem.limits) ** 0.5
    answer = function(problem.H[:, :users, :antennas] * pooling)
    V = complex_array(f"the result of {name}", answer, "K, N, d", problem.H.device).detach().to(problem.H.dtype)
    if V.shape[:-1] != (count, users, transmit) or V.shape[-1] not in (problem.streams, antennas):
        raise InputError(f"{name} must return shape {[count, users, transmit, problem.streams]}, not {list(V.shape)}")
    V = V if problem.serving is None else V.where(problem.serving[..., None], 0)
    if V.shape[-1] == problem.streams and pooling == 1:
        return problem.feasible(V)
    return problem.limits.full_power(V[..., : problem.streams])


def stream_rows(problem: Problem) -> Tensor:
    """[B, K, d, N]: each user's antennas or, for fewer streams, its strongest singular directions."""
    rows = problem.H[:, : problem.users]
    return singular_rows(rows, problem.streams) if problem.streams < rows.shape[2] else rows


def fitted(problem: ClusteredProblem, rows: Tensor, V: Tensor) -> Tensor:
    """The clusters' beams with the powers of V [B, K, N, d] that come nearest to its signals on `rows` [B, 1, P, N]."""
    Z, powers = rows[:, 0] @ stack(V), squared(V).sum(2, keepdim=True)
    local = problem.local.to(torch.complex128) * len(problem.limits) ** 0.5
    inverse = regularised_inverse(local.flatten(0, 1)[:, None] / (problem.users * problem.streams) ** 0.5)
    V = inverse.reshape(local.mT.shape) @ unstack(Z.to(local.dtype), problem.users)
    return finish(problem, unit(V, (2,)) * powers.sqrt())


def alternatives(problem: Problem, count: int) -> Tensor:
    """[B, count, K, N, d]: starts that each favour another set of streams.

    Which streams to serve is a discrete choice that no local method revisits. Streams are told apart by their rank
    in gain, so that the starts don't depend on the order of the users or on an instance's place in its batch.
    """
    rows = singular_rows(shared_power(problem).H[:, : problem.users], problem.streams)
    batch, users, streams, transmit = rows.shape
    norms = torch.linalg.vector_norm(rows, dim=3)
    rank = (
        (norms * problem.utility.weights[:, :, None]).flatten(1).argsort(dim=1, descending=True, stable=True).argsort(1)
    )
    # A stream with no power could never return, but one that is heard above the noise isn't off.
    trickle = norms.amax((1, 2)).pow(-2).clamp(max=1e-4)[:, None, None]
    served = torch.from_numpy(_served(count, users * streams, transmit)).to(rows.device)
    shares = served[:, rank].transpose(0, 1).maximum(trickle)
    amplitude = (shares / shares.sum(2, keepdim=True)).sqrt().reshape(batch, count, users, streams, 1)
    V = regularised_inverse((rows[:, None] * amplitude).flatten(0, 1))
    return finish(problem, unit(V, (2,)) * amplitude.flatten(0, 1).mT).unflatten(0, (batch, count))


def singular_rows(H: Tensor, streams: int) -> Tensor:
    """[B, K, streams, N]: each user's channel [B, K, M, N] along its strongest receive directions, strongest first."""
    if H.shape[2] == 1:
        return H
    return strongest_first(H @ H.mH)[..., :streams].mH @ H


def strongest_first(gram: Tensor) -> Tensor:
    """The eigenvectors of Hermitian matrices [..., M, M] by falling eigenvalue, each with a real first entry."""
    vectors = decompositions.eigh(gram.nan_to_num(0, 0, 0)).eigenvectors.flip(-1)
    return vectors * torch.where(vectors[..., :1, :] == 0, 1, vectors[..., :1, :].sgn().conj())


def regularised_inverse(rows: Tensor) -> Tensor:
    """(I + F^H F)^-1 F^H as [B, K, N, d] for the stacked rows F of [B, K, d, N], solved on the smaller side."""
    F = rows.flatten(1, 2)
    wide = F.shape[1] <= F.shape[2]
    short = F if wide else F.mH
    gram = short @ short.mH
    diagonal = gram.diagonal(dim1=1, dim2=2)
    diagonal += (GRAM_FLOOR * torch.finfo(F.dtype).eps * diagonal.real.sum(1, keepdim=True)).clamp(min=1)
    factor = torch.linalg.cholesky_ex(gram).L
    half = torch.linalg.solve_triangular(factor, short, upper=False)
    solved = torch.linalg.solve_triangular(factor.mH, half, upper=True)
    return unstack(solved.mH if wide else solved, rows.shape[1])


def weighted_inverse(F: Tensor, weights: Tensor) -> Tensor:
    """(I + F^H diag(weights) F)^-1 F^H [B, N, P] for antennas F [B, P, N] and positive weights [B, P]."""
    root = weights.sqrt()
    return regularised_inverse((F * root[..., None])[:, None])[:, 0] / root[:, None]


def trickle(F: Tensor) -> Tensor:
    """[B]: the share of the power for a stream that is off, among the antennas F [B, P, N]."""
    return (TRICKLE / torch.view_as_real(F).square().sum((2, 3)).amax(1)).clamp(max=MOST_TRICKLE)


def unit(V: Tensor, axes: tuple[int, ...]) -> Tensor:
    """V with unit norm over `axes`. Zero stays zero."""
    power = squared(V).sum(axes, keepdim=True)
    return V * power.clamp(min=torch.finfo(V.dtype).tiny).rsqrt()


def finish(problem: Problem, V: Tensor) -> Tensor:
    """V at full power in the problem's precision. It may hold several starts in a row for each instance."""
    limits = repeat(problem.limits, len(V) // len(problem.H) if len(V) else 1)
    return limits.full_power(V.to(problem.H.dtype).contiguous())


@lru_cache(maxsize=16)
def _served(count: int, streams: int, transmit: int) -> np.ndarray:
    """[count, streams]: 1 for the ranks that are served. Row 0 serves the strongest, and the rest lean to them."""
    generator = np.random.default_rng(0)
    most = min(transmit, streams - 1)  # the first start already serves them all
    table = np.zeros((count, streams))
    for index, (row, spared) in enumerate(zip(table, cycle([0, 1, 0, 1, 2, 0, 1]), strict=False)):
        order = np.argsort(np.arange(streams) + min(index, 1) * 0.4 * streams * generator.standard_normal(streams))
        row[order[: max(1, most - spared * max(1, round(most / 8)))]] = 1
    return table
