"""The paper's method: fractional programming (FP) outside, the concave-convex procedure (CCP) inside."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..model.problem import Problem
from ..support import checks
from ..support.tensors import inner, stack, unstack
from . import quadratic_transform, update
from .bisection import MAX_TRIALS, none_left
from .cdm import SweepTrials
from .momentum import Momentum, drop_vanished
from .protocol import Solver, State, or_silence
from .settings import UnsetCount, UnsetNumber, check_count, check_switches
from .surrogate import Expansion
from .update import largest_change

_AT_LIMIT = 0.9999  # the power from which beamformers count as at their limit
_INNER_SETTINGS = ("ccp_iterations", "ccp_tolerance", "bisection_tolerance", "cdm_tolerance")
# With `inexact`:
POWER_PER_CHANGE, LOOSEST_POWER = 10.0, 1.0  # the first trial's tolerance, as a multiple of the last FP change; its cap
RESIDUAL_SHARE = 0.05  # sweeps stop at this share of the residual that they began with
PATIENCE, LEAST_GAIN = 15, 0.1  # FP also stops after so many iterations that gain under this share of `tolerance`
LARGEST_SWING = 10.0  # in tolerances. Iterates that fall further below the record may yet climb far above it


@dataclass(frozen=True)
class _Surrogate:
    """What an FP iteration holds fixed. Its beamformers are stacked, [B, N, K d]."""

    point: Tensor  # where it touches the objective
    value: Tensor  # [B] the objective there
    slope: Tensor  # the objective's gradient there
    Q: Tensor  # [B, N, N] G + D
    tau: Tensor | None  # [B] the temperature in nat
    # Only CCP steps after the first need these:
    intended: Tensor | None  # the intended links' part of the slope
    G: Tensor | None
    shares: Tensor | None  # [B, K + E, K] of the eavesdroppers


@dataclass(frozen=True, kw_only=True)
class _State(State):
    surrogate: _Surrogate
    change: Tensor  # [B] the size of the step that led to its point
    stride: Tensor  # [B] how far the last multiplier was from its first trial
    record: Tensor  # [B] the objective at its last gain
    idle: Tensor  # [B] iterations since
    momentum: Momentum
    # [B] If it is given, a step tries one multiplier only, and notes here where that was too few.
    needs_trials: Tensor | None = None


@dataclass(frozen=True, kw_only=True)
class _Rotated(State):
    """The state of a solve that runs in another basis of the antennas."""

    basis: Tensor  # [B, 1, N, N]
    problem: Problem
    within: State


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
        inexact: stop the inner loops no tighter than the FP loop needs, and stop that when the objective stalls.
            It is off without `proximal`, and if you pass `ccp_iterations` or an inner loop's tolerance.

    Example:
        seclm.solve(H, method=seclm.FPCCP(momentum=False, ccp_iterations=10))
    """

    max_iterations: int = 500
    tolerance: float = 1e-4
    ccp_iterations: int = UnsetCount(2)
    ccp_tolerance: float = UnsetNumber(1e-3)
    bisection_tolerance: float = UnsetNumber(1e-4)
    proximal: bool = True
    momentum: bool = True
    soft_maximum: bool = True
    temperature: float = 0.05
    keep_best: bool = True
    printed_gradient: bool = False
    reduce: bool = True
    inexact: bool = True

    name: ClassVar[str] = "fp-ccp"
    options: ClassVar[frozenset[str]] = frozenset({"weights", "streams", "eavesdroppers", "leakage_weight"})
    counters: ClassVar[tuple[str, ...]] = ("fp", "ccp", "bisection")
    memory_factor: ClassVar[float] = 2.0
    usual_iterations: ClassVar[int] = 300
    step_cost: ClassVar[float] = 4.0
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

    @property
    def _is_inexact(self) -> bool:
        inner_settings = (getattr(self, name) for name in _INNER_SETTINGS if hasattr(self, name))
        return (
            self.inexact
            and self.proximal
            and all(isinstance(each, UnsetCount | UnsetNumber) for each in inner_settings)
        )

    @property
    def _ccp_steps(self) -> int:
        return 1 if self._is_inexact else self.ccp_iterations

    def init(self, problem: Problem, V: Tensor) -> State:
        value = problem.value(V)
        point = problem.limits.full_power(V)  # at high SNR the steps would take thousands of iterations to get there
        surrogate = self._surrogate(problem, stack(point).contiguous())
        return _State(
            V=V,
            value=value,
            converged=torch.zeros_like(value, dtype=torch.bool),
            counts={name: torch.zeros_like(value, dtype=torch.int64) for name in self.counters},
            surrogate=surrogate,
            change=torch.full_like(value, math.inf),
            stride=torch.full_like(value, math.inf),
            record=surrogate.value,
            idle=torch.zeros_like(value),
            momentum=Momentum.at_rest(surrogate.point[:, None]),
        )

    def step(self, problem: Problem, state: _State, iteration: int) -> State:
        V, stride, counts, needs_trials = self._ccp(problem, state)
        # Under a total limit, stacked beamformers are as good as one user's.
        point = drop_vanished(state.momentum.extrapolate(problem, V[:, None])[:, 0] if self.momentum else V)
        surrogate = self._surrogate(problem, point)
        value, change = surrogate.value, largest_change(point, state.surrogate.point, problem.users)
        if self.momentum:  # while it gathers, steps are small but growing
            converged = (change <= state.change) & (state.change <= self.tolerance)
        else:
            converged = change <= self.tolerance
        gained = value > state.record + LEAST_GAIN * self.tolerance * value.abs()
        swinging = value < state.record - LARGEST_SWING * self.tolerance * value.abs()
        idle = (state.idle + 1).masked_fill(gained | swinging, 0)
        offered = unstack(point, problem.users)
        offered, offered_value = or_silence(problem.utility, offered, value) if self.keep_best else (offered, value)
        return _State(
            V=offered,
            value=offered_value,
            converged=converged | (idle >= PATIENCE) if self._is_inexact and self.tolerance else converged,
            counts={**counts, "fp": counts["fp"] + 1},
            surrogate=surrogate,
            change=change,
            stride=stride,
            record=torch.where(gained, value, state.record),
            idle=idle,
            momentum=state.momentum.after(V[:, None], value, state.surrogate.value),
            needs_trials=needs_trials,
        )

    def _steps(self, problem: Problem, state: Any, iterations: range) -> Iterable[Any]:
        """The first multiplier is nearly always accepted, and asking a GPU whether it was would make the host wait.

        So there the steps take it unasked, and are all repeated with searches if one of them needed more trials.
        """
        if isinstance(state, _State) and self._is_inexact and not state.value.is_cpu:
            unasked = replace(state, needs_trials=torch.zeros_like(state.converged))
            states = list(super()._steps(problem, unasked, iterations))
            if not states[-1].needs_trials.any():
                return [replace(each, needs_trials=None) for each in states]
        return super()._steps(problem, state, iterations)

    def _surrogate(self, problem: Problem, point: Tensor) -> _Surrogate:
        expansion, weights = Expansion.at(problem, point), problem.utility.weights
        tau = self.temperature * math.log(2) * expansion.intended.mean(0).clamp(1e-12, 1) if self.soft_maximum else None
        shares = expansion.shares(tau)
        Q, value = (
            expansion.curvature(expansion.proximal_weights(shares, tau) if self.proximal else None),
            expansion.value(),
        )
        if self._ccp_steps == 1 and not self.printed_gradient:
            return _Surrogate(
                point, value, expansion.gradient(weights, expansion.penalties(shares)), Q, tau, None, None, None
            )
        intended = expansion.gradient(weights, torch.zeros_like(shares))
        slope = intended - self._leakage_gradient(expansion, point, shares)
        return _Surrogate(point, value, slope, Q, tau, intended, expansion.curvature(), shares.permute(2, 0, 1))

    def _ccp(self, problem: Problem, state: _State) -> tuple[Tensor, Tensor, dict[str, Tensor], Tensor | None]:
        """The CCP loop. The intended links' surrogate stays, and the leakage is linearised anew at each step."""
        held, stride, counts = state.surrogate, state.stride, state.counts
        V, slope, solve, active = held.point, held.slope, self._update(held.Q), torch.ones_like(state.converged)
        leniency = _leniency(V, state.change) if self._is_inexact else None
        limits = (leniency, MAX_TRIALS if state.needs_trials is None else 1)
        for step in range(self._ccp_steps):
            if step:
                assert held.intended is not None and held.G is not None and held.shares is not None
                expansion = Expansion.at(problem, V)
                shares = held.shares.permute(1, 2, 0) if held.tau is None else expansion.shares(held.tau)
                slope = held.intended - held.G @ (V - held.point) - self._leakage_gradient(expansion, V, shares)
            previous = V
            V, stride, work = update.limited_step(solve, V, slope, self.bisection_tolerance, active, stride, *limits)
            counts = {name: total + {"ccp": active, **work}.get(name, 0) for name, total in counts.items()}
            if step == self._ccp_steps - 1:
                break
            active = active & (largest_change(V, previous, problem.users) > self.ccp_tolerance)
            if none_left(active, step):
                break
        return V, stride, counts, None if state.needs_trials is None else state.needs_trials | work["unfinished"]

    def _leakage_gradient(self, expansion: Expansion, V: Tensor, shares: Tensor) -> Tensor:
        problem, penalties = expansion.problem, expansion.penalties(shares)
        if not self.printed_gradient:
            return -expansion.gradient(torch.zeros_like(problem.utility.weights), penalties)
        auxiliaries = quadratic_transform.auxiliaries(problem.H, unstack(V, problem.users))
        return stack(quadratic_transform.printed_leakage_gradient(auxiliaries, penalties.permute(2, 0, 1), problem.H))

    def _update(self, Q: Tensor) -> update.Update:
        return partial(update.FactorTrials, Q) if self._is_inexact else update.by_inverse(Q)


@dataclass(frozen=True, kw_only=True)
class FPCCPCDM(FPCCP):
    """FP-CCP with Gauss-Seidel sweeps in place of the inverse (the paper's Algorithm 3). Takes `FPCCP`'s settings too.

    Attributes:
        max_sweeps: T_max, the most sweeps in one solve.
        cdm_tolerance: sweeps stop when the residual's Frobenius norm is this small, or is down to rounding error.
        reduce: also selects the channel's right singular vectors as the basis, found once per solve, in which far
            fewer sweeps are needed. Off, the sweeps run over the N antennas, as in the paper.

    Example:
        seclm.solve(H, method=seclm.FPCCPCDM(max_sweeps=20, reduce=False))
    """

    max_sweeps: int = 50
    cdm_tolerance: float = UnsetNumber(1e-8)

    name: ClassVar[str] = "fp-ccp-cdm"
    counters: ClassVar[tuple[str, ...]] = (*FPCCP.counters, "cdm")
    step_cost: ClassVar[float] = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_sweeps", self.max_sweeps)
        checks.number("cdm_tolerance", self.cdm_tolerance)

    def init(self, problem: Problem, V: Tensor) -> State:
        if not self._reduces:
            return super().init(problem, V)
        basis = torch.linalg.svd(problem.H.flatten(1, 2), full_matrices=False).Vh.mH.resolve_conj()[:, None]
        rotated = replace(problem, H=problem.H @ basis)
        within = super().init(rotated, basis.mH @ V)
        return _Rotated(
            V=V, value=within.value, converged=within.converged, basis=basis, problem=rotated, within=within
        )

    def step(self, problem: Problem, state: Any, iteration: int) -> State:
        if not self._reduces:
            return super().step(problem, state, iteration)
        within = super().step(state.problem, state.within, iteration)
        V = unstack(state.basis[:, 0] @ stack(within.V), problem.users)
        return replace(state, V=V, value=within.value, converged=within.converged, counts=within.counts, within=within)

    def _update(self, Q: Tensor) -> update.Update:
        share = RESIDUAL_SHARE * self._is_inexact
        return lambda V, gradient: self._trials(Q, V, gradient, self.max_sweeps, self.cdm_tolerance, share)

    def _trials(self, *arguments: Any) -> SweepTrials:
        return SweepTrials(*arguments)


def _leniency(V: Tensor, change: Tensor) -> Tensor:
    """There is none inside the power limit, where a wrong multiplier would scale the beamformers up to it."""
    return (POWER_PER_CHANGE * change.masked_fill(inner(V, V) < _AT_LIMIT, 0)).clamp(max=LOOSEST_POWER)
