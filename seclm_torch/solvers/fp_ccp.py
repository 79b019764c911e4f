"""The paper's method: fractional programming (FP) outside, the concave-convex procedure (CCP) inside."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..model.problem import Problem
from ..support import checks
from ..support.tensors import stack, unstack
from . import transforms, update
from .bisection import none_left
from .cdm import SweepTrials
from .momentum import Momentum, drop_vanished
from .protocol import Solver, State, or_silence
from .settings import check_count, check_switches
from .transforms import Auxiliaries
from .update import largest_change

TIE_CURVATURE = 3.0  # 4 bounds what a tie of two eavesdroppers adds; 1 leaves some instances cycling


@dataclass(frozen=True, kw_only=True)
class _State(State):
    point: Tensor  # [B, K, N, d] where the next surrogate is built
    expansion: Auxiliaries  # at that point
    point_value: Tensor  # [B] the objective there
    change: Tensor  # [B] the size of the step that led there
    momentum: Momentum


@dataclass(frozen=True, kw_only=True)
class _Rotated(State):
    """The state of a solve that runs in another basis of the antennas."""

    basis: Tensor  # [B, 1, N, N]
    problem: Problem
    inner: State


@dataclass(frozen=True, kw_only=True)
class FPCCP(Solver[Problem, Any]):
    """FP-CCP with the inverse-based update (the paper's Algorithm 2), stabilised by default.

    Attributes:
        max_iterations: FP iterations.
        tolerance: FP stops when no V_k changes by more than this, in Frobenius norm at power 1.
        ccp_iterations, ccp_tolerance: the same two for the CCP loop within an FP iteration.
        bisection_tolerance: the relative error in the power at which the search for the multiplier stops.
        proximal: add the proximal term that keeps the steps from overshooting.
        momentum: extrapolate the FP steps.
        soft_maximum: weigh each user's eavesdroppers by softmax(leak / temperature), rather than take the worst.
        temperature: of the soft maximum, in bit/s/Hz. It shrinks with the mean rate once that is below 1 nat.
        keep_best: return the best iterate, or silence if that is better, rather than the last iterate.
        printed_gradient: use the leakage gradient as the paper prints it, which is wrong. This turns `reduce` off,
            because that formula depends on the basis.
        reduce: work in the row space of the channel when N > K M. The optimum is the same.

    Example:
        seclm.solve(H, method=seclm.FPCCP(momentum=False, ccp_iterations=10))
    """

    max_iterations: int = 500
    tolerance: float = 1e-4
    ccp_iterations: int = 2
    ccp_tolerance: float = 1e-3
    bisection_tolerance: float = 1e-4
    proximal: bool = True
    momentum: bool = True
    soft_maximum: bool = True
    temperature: float = 0.05
    keep_best: bool = True
    printed_gradient: bool = False
    reduce: bool = True

    name: ClassVar[str] = "fp-ccp"
    options: ClassVar[frozenset[str]] = frozenset({"weights", "streams", "eavesdroppers", "leakage_weight"})
    counters: ClassVar[tuple[str, ...]] = ("fp", "ccp", "bisection")
    usual_iterations: ClassVar[int] = 300
    step_cost: ClassVar[float] = 8.0
    largest_call: ClassVar[float] = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switches(self)
        check_count("ccp_iterations", self.ccp_iterations)
        checks.number("ccp_tolerance", self.ccp_tolerance)
        checks.number("bisection_tolerance", self.bisection_tolerance)
        checks.number("temperature", self.temperature, 1e-12)

    @property
    def _reduces(self) -> bool:
        return self.reduce and not self.printed_gradient

    @property
    def _keeps_best(self) -> bool:
        return self.keep_best

    def _working_entries(self, slots: int, rows: int, dimensions: int) -> int:
        return 2 * super()._working_entries(slots, rows, dimensions)

    def init(self, problem: Problem, V: Tensor) -> State:
        value = problem.value(V)
        point = problem.limits.full_power(V)  # at high SNR the steps would take thousands of iterations to get there
        expansion = transforms.auxiliaries(problem.H, point)
        return _State(
            V=V,
            value=value,
            converged=torch.zeros_like(value, dtype=torch.bool),
            counts={name: torch.zeros_like(value, dtype=torch.int64) for name in self.counters},
            point=point,
            expansion=expansion,
            point_value=_objective(problem, expansion),
            change=torch.full_like(value, math.inf),
            momentum=Momentum.at_rest(point),
        )

    def step(self, problem: Problem, state: _State, iteration: int) -> State:
        V, counts = self._ccp(problem, state)
        point = drop_vanished(state.momentum.extrapolate(problem, V) if self.momentum else V)
        expansion = transforms.auxiliaries(problem.H, point)
        value = _objective(problem, expansion)
        change = largest_change(point, state.point)
        # While momentum gathers, steps are small but growing.
        settled = (change <= state.change) & (state.change <= self.tolerance)
        offered, offered_value = or_silence(problem.utility, point, value) if self.keep_best else (point, value)
        return _State(
            V=offered,
            value=offered_value,
            converged=settled if self.momentum else change <= self.tolerance,
            counts={**counts, "fp": counts["fp"] + 1},
            point=point,
            expansion=expansion,
            point_value=value,
            change=change,
            momentum=state.momentum.after(V, value, state.point_value),
        )

    def _ccp(self, problem: Problem, state: _State) -> tuple[Tensor, dict[str, Tensor]]:
        """The CCP loop. The intended links' surrogate stays, and the leakage is linearised anew at each step."""
        V, expansion, counts = state.point, state.expansion, state.counts
        users = problem.H[:, : problem.users]
        shares, tau = self._shares(expansion)
        gradient, curvature = transforms.intended_model(expansion.intended(), problem.utility.weights)
        intended, G = stack(transforms.to_beamformers(users, gradient)), transforms.to_transmitter(users, curvature)
        solve = self._update(G + _proximal_matrix(problem, expansion, shares, tau) if self.proximal else G)
        active = torch.ones_like(state.converged)
        for step in range(self.ccp_iterations):
            if step:
                expansion = transforms.auxiliaries(problem.H, V)
                shares = shares if tau is None else transforms.eavesdropper_shares(expansion, tau)
            slope = intended - G @ stack(V - state.point) if step else intended
            slope = slope - stack(self._leakage_gradient(problem, expansion, _penalties(problem, shares)))
            stepped, work = update.limited_step(solve, stack(V), slope, self.bisection_tolerance, active)
            counts = {name: total + {"ccp": active, **work}.get(name, 0) for name, total in counts.items()}
            V, previous = unstack(stepped, problem.users), V
            active = active & (largest_change(V, previous) > self.ccp_tolerance)
            if none_left(active, step):
                break
        return V, counts

    def _shares(self, expansion: Auxiliaries) -> tuple[Tensor, Tensor | None]:
        """Each eavesdropper's share [B, K + E, K] of a user's leakage term, and the temperature [B] in nat, if any."""
        mean_rate = expansion.intended().rates.mean(1).clamp(1e-12, 1)
        tau = self.temperature * math.log(2) * mean_rate if self.soft_maximum else None
        return transforms.eavesdropper_shares(expansion, tau), tau

    def _leakage_gradient(self, problem: Problem, expansion: Auxiliaries, penalties: Tensor) -> Tensor:
        if self.printed_gradient:
            return transforms.printed_leakage_gradient(expansion, penalties, problem.H)
        return transforms.to_beamformers(problem.H, transforms.leakage_gradient(expansion, penalties))

    def _update(self, Q: Tensor) -> update.Update:
        return update.by_inverse(Q)


@dataclass(frozen=True, kw_only=True)
class FPCCPCDM(FPCCP):
    """FP-CCP with Gauss-Seidel sweeps in place of the inverse (the paper's Algorithm 3). Takes `FPCCP`'s settings too.

    Attributes:
        max_sweeps: T_max, the most sweeps in one solve.
        cdm_tolerance: sweeps stop when the residual's Frobenius norm is this small, or is down to rounding error.
        reduce: also selects the channel's right singular vectors as the basis, found once per solve, in which far
            fewer sweeps are needed. Off, the sweeps run over the N antennas, as in the paper.
    """

    max_sweeps: int = 50
    cdm_tolerance: float = 1e-8

    name: ClassVar[str] = "fp-ccp-cdm"
    counters: ClassVar[tuple[str, ...]] = (*FPCCP.counters, "cdm")
    step_cost: ClassVar[float] = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_sweeps", self.max_sweeps)
        checks.number("cdm_tolerance", self.cdm_tolerance)

    def init(self, problem: Problem, V: Tensor) -> State:
        if not self._reduces:
            return super().init(problem, V)
        basis = torch.linalg.svd(problem.H.flatten(1, 2), full_matrices=False).Vh.mH.resolve_conj()[:, None]
        rotated = replace(problem, H=problem.H @ basis)
        inner = super().init(rotated, basis.mH @ V)
        return _Rotated(V=V, value=inner.value, converged=inner.converged, basis=basis, problem=rotated, inner=inner)

    def step(self, problem: Problem, state: Any, iteration: int) -> State:
        if not self._reduces:
            return super().step(problem, state, iteration)
        inner = super().step(state.problem, state.inner, iteration)
        V = state.basis @ inner.V
        return replace(state, V=V, value=inner.value, converged=inner.converged, counts=inner.counts, inner=inner)

    def _update(self, Q: Tensor) -> update.Update:
        return lambda V, gradient: SweepTrials(Q, V, gradient, self.max_sweeps, self.cdm_tolerance)


def _objective(problem: Problem, expansion: Auxiliaries) -> Tensor:
    return problem.utility.value(expansion.intended().rates, expansion.leaks().amax(1))


def _penalties(problem: Problem, shares: Tensor) -> Tensor:
    """[B, K + E, K]: the weight of each leak in the objective."""
    return shares * (problem.utility.leakage_weight * problem.utility.weights[:, None])


def _proximal_matrix(problem: Problem, expansion: Auxiliaries, shares: Tensor, tau: Tensor | None) -> Tensor:
    """D = sum_e c_e H_e^H E_e^-1 H_e [B, N, N], for the curvature that linearising the leakage leaves out.

    A leak bends the objective by up to its penalty times E_e^-1. The soft maximum adds to that where eavesdroppers tie.
    """
    if tau is None:
        bend = torch.ones_like(shares)  # any eavesdropper may be the worst after the step
    else:
        bend = shares * (1 - TIE_CURVATURE * (1 - shares) * torch.expm1(-expansion.leaks()) / tau[:, None, None])
    scale = _penalties(problem, bend).amax(2)
    return transforms.to_transmitter(problem.H, expansion.interference_inverse * scale[..., None, None])
