"""The starts that a plan asks for, in the coordinates that its solver works in."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model import jamming, starts
from ..model.clusters import Clusters, cluster
from ..model.inputs import Inputs
from ..model.problem import Problem
from ..model.reduction import Reduction, reduce
from ..search.starts import searched_starts
from ..solvers.closed_form import ClosedForm
from ..solvers.pricing import better_of
from ..support.caller import warn_caller
from ..support.tensors import select
from .plan import Plan, spared_users

_FAINT = 1e-2
_MOST_SEARCHED_ROWS = 32  # with clusters. The search can't see them, so it helps only where users share most APs


def prepare(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> tuple[Problem, Reduction | Clusters, Tensor]:
    """The problem to solve, the way back to all N antennas, and the starts [B, starts, senders, n, d]."""
    problem = inputs.problem(dtype, folded=plan.solver.folds)
    searched_whole = plan.effort and problem.serving is None and not plan.prices_first(inputs)
    if problem.sample or (problem.senders > problem.users and not searched_whole):
        known = [_at_full_size(_simplified(inputs, plan), plan, dtype)]
        known += [_sparing(inputs, plan, dtype, ranks) for ranks in spared_users(inputs, plan)]
        V = with_noise(plan, inputs, problem, torch.cat(known, 1))
        smaller, way = _reduced(plan, problem) if problem.serving is None else cluster(problem, inputs.cluster_size)
        return smaller, way, way.compress(V)
    if problem.serving is not None:
        return _in_clusters(inputs, plan, problem)
    if plan.effort and plan.prices_first(inputs):  # the search then runs under shared power, and this is its fallback
        return problem, Reduction(()), starts.mmse(problem)[:, None]
    V = starting_points(plan, inputs, problem)
    reduced, reduction = _reduced(plan, problem)
    return reduced, reduction, reduction.compress(V)


def starting_points(plan: Plan, inputs: Inputs, problem: Problem) -> Tensor:
    """[B, starts, senders, N, d], feasible for `problem`, the normalised form of `inputs`."""
    if plan.effort and not plan.effort.fixed:
        return searched_starts(problem, plan.effort)
    if plan.effort:
        V = searched_starts(problem, plan.effort)
    elif plan.proposals:
        V = plan.proposals.best(problem.quiet, inputs.H.shape[2])
    else:
        V = _first(plan, inputs, problem.quiet, problem.quiet, lambda V: V)[:, None]
    if more := plan.starts - V.shape[1]:
        V = torch.cat([V, starts.alternatives(problem, more)], 1)
    return with_noise(plan, inputs, problem, V)


def _at_full_size(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> Tensor:
    _, way_back, V = prepare(inputs, plan, dtype)
    return way_back.expand(V)


def _sparing(inputs: Inputs, plan: Plan, dtype: torch.dtype, ranks: tuple[int, ...]) -> Tensor:
    """[B, 1, K, N, d]: MMSE that all but ignores the users with these ranks in gain, from the weakest."""
    users = inputs.H.shape[1]
    gains = torch.linalg.vector_norm(inputs.H * inputs.whitening(folded=False)[:, :users], dim=(2, 3))
    spared = torch.isin(gains.argsort(dim=1, stable=True).argsort(1), torch.tensor(ranks, device=gains.device))
    faint = (1 - spared.to(inputs.H.real.dtype) * (1 - _FAINT))[..., None, None]
    known = replace(inputs.quiet, H=inputs.H * faint.square(), draws=None)
    V = _at_full_size(known, replace(plan, effort=None, starts=1), dtype)
    return V * faint[:, None].to(V.dtype)


def _reduced(plan: Plan, problem: Problem) -> tuple[Problem, Reduction]:
    return reduce(problem) if plan.solver._reduces and plan.solver.max_iterations > 0 else (problem, Reduction(()))


def with_noise(plan: Plan, inputs: Inputs, problem: Problem, V: Tensor) -> Tensor:
    """Starts [B, C, K, N, d] with any noise beams: the caller's own for the first, if there are some."""
    if problem.senders == problem.users:
        return V
    quiet = pad(V, (0, 0, 0, 0, 0, problem.senders - problem.users))
    noisy = jamming.add_noise(problem, V) if plan.solver.max_iterations else quiet
    if plan.init_noise is not None and plan.init_noise.shape[2] == problem.threat.artificial_noise:
        W = (plan.init_noise / inputs.amplitude()[:, 0]).to(V.dtype)
        given = W.any((1, 2)) & W.isfinite().all((1, 2))
        noisy[:, 0] = select(given, problem.feasible(jamming.with_noise(V[:, 0], W)), noisy[:, 0])
    return noisy


def _simplified(inputs: Inputs, plan: Plan) -> Inputs:
    """Known channels and no artificial noise. A search counts what the users' errors let through as noise."""
    if inputs.draws is not None and plan.effort:
        errors = inputs.error_powers()[0].mean(2) * inputs.amplitude()[..., 0].square()
        sizes = torch.tensor(inputs.limits.pools, device=errors.device)
        stray = (errors / sizes[inputs.limits.pool_of_antenna(errors.device)]).sum(2)
        inputs = replace(inputs, noise=inputs.noise + pad(stray, (0, inputs.noise.shape[1] - stray.shape[1])))
    return replace(inputs.quiet, draws=None)


def _in_clusters(inputs: Inputs, plan: Plan, full: Problem) -> tuple[Problem, Clusters, Tensor]:
    problem, clusters = cluster(full, inputs.cluster_size)
    if plan.effort:
        own = starts.finish(problem, starts.rzf(starts.shared_power(problem)))
        V = [own if plan.prices_first(inputs) else better_of(problem, own, starts.mmse(problem))]
        others = (
            searched_starts(full, plan.effort).unbind(1) if inputs.extent(folded=True)[0] <= _MOST_SEARCHED_ROWS else ()
        )
    else:
        V = [_first(plan, inputs, full, problem, clusters.compress)]
        others = starts.alternatives(full, plan.starts - 1).unbind(1) if plan.starts > 1 else ()
    V += [
        starts.fitted(problem, full.transmit(each), torch.linalg.vector_norm(each, dim=2, keepdim=True) ** 2)
        for each in others
    ]
    return problem, clusters, torch.stack(V, 1)


def _first(plan: Plan, inputs: Inputs, full: Problem, problem: Problem, compress: Callable[[Tensor], Tensor]) -> Tensor:
    """`compress` takes beamformers of the `full` problem to `problem`."""
    if isinstance(plan.solver, ClosedForm):
        return plan.solver.design(problem)
    if plan.init is None:
        return starts.mmse(problem)
    if isinstance(plan.init, Tensor):
        return problem.feasible(compress((plan.init / inputs.amplitude()).to(problem.H.dtype)))
    V = compress(starts.from_function(plan.init, full, inputs.H.shape[2], "init"))
    # A function that fails on one instance must not cost the batch.
    sound = V.isfinite().flatten(1).all(1)
    if sound.all():
        return V
    warn_caller("init gave NaN or Inf for some instances, which start from MMSE instead")
    return select(sound, V, starts.mmse(problem))
