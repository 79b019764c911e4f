"""From a chunk's inputs to what an engine iterates on: the transformed problem, and the starts that the plan wants."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import tuning
from ..model import jamming
from ..model.context import informed
from ..model.inputs import Inputs
from ..model.problem import ClusteredProblem, Problem
from ..solvers.closed_form import ClosedForm, OwnPrecoder
from ..starts import formulas, noise_beams
from ..starts.budget import Search
from ..starts.fixed_point import fixed_point
from ..starts.searched import searched_starts
from ..support.caller import warn_caller
from ..support.tensors import select
from ..support.tracing import traced
from ..transforms.ap_basis import to_ap_basis
from ..transforms.chain import Chain, transformed
from ..transforms.clusters import to_clusters
from ..transforms.row_space import to_row_space
from .plan import Plan, spared_users


@dataclass(frozen=True)
class Prepared:
    problem: Any  # what the solver takes
    chain: Chain  # from the normalised problem to that one
    starts: list[Tensor | Search]  # positions [B, count, ...], or searches for them

    def full_size_starts(self) -> Tensor:
        """Those of `prepare`, after any search and before the transforms."""
        (starts,) = self.starts
        return self.chain.expand(searched_starts(self.problem, starts.budget) if isinstance(starts, Search) else starts)


def prepare(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> Prepared:
    full = inputs.problem(dtype, folded=plan.solver.folds)
    problem, chain = transform(inputs, full, reduces=plan.solver._reduces and plan.solver._iterates)
    with traced("starts, after the transforms: %s", chain):
        if problem.senders > problem.users and not (plan.budget and inputs.is_plain and not plan.large(inputs)):
            return Prepared(
                problem, chain, [chain.compress(with_noise(plan, inputs, full, _full_size(inputs.quiet, plan, dtype)))]
            )
        if plan.large(inputs):
            found = fixed_point(problem, tuning.FIXED_POINT_ROUNDS)
            V = problem.limits.filled(found.V)[:, None]
            return Prepared(replace(problem, duals=found.prices), chain, [V])
        if plan.budget and not plan.budget.fixed and inputs.is_plain:  # the engine may search several routes at once
            origin = problem.H.new_zeros(len(problem.H), problem.senders, problem.H.shape[3], problem.streams)
            return Prepared(problem, chain, [Search(plan.budget, origin)])
        if inputs.draws is not None:
            known = [_full_size(_as_known(inputs, plan), plan, dtype)]
            known += [_sparing(inputs, plan, dtype, ranks) for ranks in spared_users(inputs, plan)]
            V = chain.compress(torch.cat(known, 1))
        elif isinstance(problem, ClusteredProblem):
            V = _in_clusters(inputs, plan, full, problem, chain)
        else:
            V = chain.compress(starting_points(plan, inputs, full))
        if plan.budget and (inputs.serving is not None or inputs.error_blocks):
            V = torch.cat([problem.limits.filled(fixed_point(problem, tuning.FIXED_POINT_ROUNDS).V)[:, None], V], 1)
        return Prepared(problem, chain, [V])


def transform(inputs: Inputs, problem: Problem, *, reduces: bool) -> tuple[Problem, Chain]:
    """`engines.shape` foretells the sizes that this leaves."""
    steps: list[Any] = [
        partial(to_ap_basis, ap_antennas=inputs.error_blocks),
        partial(to_clusters, size=inputs.own_antennas),
    ]
    own = problem.utility.own  # the caller's functions may depend on any direction
    problem, chain = transformed(problem, *steps, *[to_row_space] * (reduces and inputs.is_plain and own is None))
    if own is not None:
        problem = replace(problem, utility=replace(problem.utility, own=replace(own, chain=chain)))
    return problem, chain


def starting_points(plan: Plan, inputs: Inputs, problem: Problem) -> Tensor:
    """[B, starts, senders, N, d], feasible for `problem`, the normalised form of `inputs`."""
    if plan.budget and not plan.budget.fixed:
        return searched_starts(problem, plan.budget)
    if plan.budget:
        V = searched_starts(problem, plan.budget)
    elif plan.proposals:
        V = plan.proposals.best(problem.quiet, inputs.H.shape[2])
    else:
        V = _first(plan, inputs, problem.quiet, problem.quiet, lambda V: V)[:, None]
    if more := plan.starts - V.shape[1]:
        V = torch.cat([V, formulas.alternatives(problem, more)], 1)
    return with_noise(plan, inputs, problem, V)


def with_noise(plan: Plan, inputs: Inputs, problem: Problem, V: Tensor) -> Tensor:
    """Starts [B, C, K, N, d] with any noise beams: the caller's own for the first, if there are some."""
    if problem.senders == problem.users:
        return V
    quiet = pad(V, (0, 0, 0, 0, 0, problem.senders - problem.users))
    noisy = noise_beams.add_noise(problem, V, inputs.unseen_listeners(problem)) if plan.solver.max_iterations else quiet
    if plan.init_noise is not None and plan.init_noise.shape[2] == problem.threat.artificial_noise:
        W = (plan.init_noise / inputs.amplitude()[:, 0]).to(V.dtype)
        given = W.any((1, 2)) & W.isfinite().all((1, 2))
        noisy[:, 0] = select(given, problem.feasible(jamming.with_noise(V[:, 0], W)), noisy[:, 0])
    return noisy


def unsearched_value(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> Tensor:
    """[B]: what no iterations give. It opens the history of a search, because no iterations mean no search either."""
    fixed = plan.starts if plan.budget and plan.budget.fixed else 1
    idle = replace(plan, solver=replace(plan.solver, max_iterations=0), budget=None, starts=fixed)
    at = prepare(inputs.quiet, idle, dtype)
    starts = cast(Tensor, at.starts[0])
    return torch.stack([at.problem.value(V) for V in starts.unbind(1)]).amax(0)


def _full_size(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> Tensor:
    """The starts of a simpler problem."""
    return prepare(inputs, plan, dtype).full_size_starts()


def _as_known(inputs: Inputs, plan: Plan) -> Inputs:
    """Without errors, for formulas that know none. A search counts what the users' errors let through as noise."""
    assert inputs.draws is not None
    errors = inputs.error_powers()[0]
    # Beams at a user with no estimate would be zero, and zero beams are stationary. Any one draw will do for it.
    blind = inputs.H.abs().double().square().sum((2, 3)) < tuning.FAINT**2 * errors.sum((2, 3))
    H = inputs.H
    if blind.any():
        drawn = next(inputs.draws.channels(inputs.channels, "design", 1))[0][:, 0]
        H = torch.where(blind[..., None, None], drawn.to(H.dtype), H)
    noise = inputs.noise
    if plan.budget:
        sizes = torch.tensor(inputs.limits.groups, device=H.device)[inputs.limits.group_of_antenna(H.device)]
        stray = (errors.mean(2) * inputs.amplitude()[..., 0].square() / sizes).sum(2)
        noise = noise + pad(stray, (0, noise.shape[1] - stray.shape[1]))
    return replace(inputs, H=H, noise=noise, draws=None)


def _sparing(inputs: Inputs, plan: Plan, dtype: torch.dtype, ranks: tuple[int, ...]) -> Tensor:
    """[B, 1, K, N, d]: MMSE that all but ignores the users with these ranks in gain, from the weakest."""
    users = inputs.H.shape[1]
    gains = torch.linalg.vector_norm(inputs.H * inputs.whitening(folded=False)[:, :users], dim=(2, 3))
    spared = torch.isin(gains.argsort(dim=1, stable=True).argsort(1), torch.tensor(ranks, device=gains.device))
    faint = (1 - spared.to(inputs.H.real.dtype) * (1 - tuning.FAINT))[..., None, None]
    known = replace(inputs, H=inputs.H * faint.square(), draws=None)
    V = _full_size(known, replace(plan, budget=None, starts=1), dtype)
    return V * faint[:, None].to(V.dtype)


def _in_clusters(inputs: Inputs, plan: Plan, full: Problem, problem: ClusteredProblem, chain: Chain) -> Tensor:
    """The search and the fixed starts can't see clusters, so theirs are fitted to them."""
    if plan.budget:
        first, others = formulas.mmse(problem), searched_starts(full, plan.budget).unbind(1)
    else:
        first = _first(plan, inputs, full, problem, chain.compress)
        others = formulas.alternatives(full, plan.starts - 1).unbind(1) if plan.starts > 1 else ()
    return torch.stack([first, *(formulas.fitted(problem, full.rows, each) for each in others)], 1)


def _first(plan: Plan, inputs: Inputs, full: Problem, problem: Problem, compress: Callable[[Tensor], Tensor]) -> Tensor:
    """`compress` takes beamformers of the `full` problem to `problem`."""
    if isinstance(plan.solver, OwnPrecoder):
        solver = replace(plan.solver, function=informed(plan.solver.function, inputs, full.H.dtype))
        return compress(solver.design(full))
    if isinstance(plan.solver, ClosedForm):
        return plan.solver.design(problem)
    if plan.init is None:
        return formulas.mmse(problem)
    if isinstance(plan.init, Tensor):
        return problem.feasible(compress((plan.init / inputs.amplitude()).to(problem.H.dtype)))
    V = compress(formulas.from_function(informed(plan.init, inputs, full.H.dtype), full, inputs.H.shape[2], "init"))
    # A function that fails on one instance must not cost the batch.
    sound = V.isfinite().flatten(1).all(1)
    if sound.all():
        return V
    warn_caller("init gave NaN or Inf for some instances, which start from MMSE instead")
    return select(sound, V, formulas.mmse(problem))
