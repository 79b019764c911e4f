"""The default method: preconditioned L-BFGS on a smooth stand-in, whose multipliers move between rounds of steps.

`engines/fused/quasi_newton.py` is its twin. Both take their decisions from `control`.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import tuning
from ..model import soft_limits
from ..model.adjustments import backing_off, levelling
from ..model.duals import Duals, Smoothing
from ..model.operations import TENSORS
from ..model.options import BOTH_LIMITS, FAIRNESS, OWN_FUNCTIONS, RECEIVED_POWER, THREATS
from ..model.power import PowerLimits
from ..model.problem import Problem
from ..support.tensors import inner, select
from ..tuning import ROUND
from .beam_geometry import BeamGeometry, Geometry, Iterate, Surrogate
from .control import Control, Rules
from .lbfgs import Memory
from .protocol import ProblemT, Solver, State, or_silence


@dataclass(frozen=True, kw_only=True)
class _State(State):
    """`V` is the best offer so far."""

    here: Iterate
    inverse: Any  # the geometry's preconditioner
    surrogate: Surrogate
    control: Control
    round_start: Tensor  # [B] the smoothed objective when the round began
    start_rate: Tensor
    memory: Memory


@dataclass(frozen=True, kw_only=True)
class SmoothedAscent(Solver[ProblemT, Any]):
    """The method in any geometry."""

    geometry: ClassVar[Geometry[Any]]
    options: ClassVar[frozenset[str]] = frozenset(
        {"ap_power", BOTH_LIMITS, "weights", "streams", "eavesdroppers", "leakage_weight", *THREATS, *FAIRNESS}
    )
    searches: ClassVar[bool] = True
    has_multipliers: ClassVar[bool] = True
    check_every: ClassVar[int] = ROUND

    @property
    def _reduces(self) -> bool:
        return True

    @property
    def _tracks_best(self) -> bool:
        return type(self).step is SmoothedAscent.step and self.check_every == ROUND  # a subclass may do otherwise

    def init(self, problem: ProblemT, V: Tensor) -> State:
        plain, beams = self.geometry.beamforming(problem, V)
        value, limits = plain.value(beams), plain.limits
        converged = torch.zeros_like(value, dtype=torch.bool)
        if self.max_iterations == 0:  # the problem is then not reduced, and an N x N preconditioner may be vast
            return State(V=V, value=value, converged=converged)
        intended = plain.rates(limits.full_power(beams))[0]
        rate, rules = plain.utility.mean(lambda k: intended[k]), _rules(plain)
        control = rules.first(value, rate)
        receivers = plain.users + (plain.H.shape[1] - plain.users) // plain.fold
        surrogate = Surrogate(
            tau=control.tau,
            priors=None if plain.sample else value.new_ones(len(V), receivers, plain.users),
            prices=limits.first_prices(beams) if plain.duals is None else plain.duals,
            duals=None if rules.linear else Duals.first(plain.utility),
        )
        binding = None if rules.linear else limits.loads(beams).amax(1) >= soft_limits.FULL
        begun = self._begin_round(problem, V, surrogate, binding)
        memory = Memory.empty(begun["here"].slope, rules.pairs)
        return _State(V=V, value=value, converged=converged, control=control, start_rate=rate, memory=memory, **begun)

    def step(self, problem: ProblemT, state: _State, iteration: int) -> _State:
        geometry = self.geometry
        if iteration and iteration % ROUND == 0:
            surrogate, binding = self._moved_on(problem, state), state.here.binding(self._plain(problem))
            state = replace(state, **self._begin_round(problem, state.here.position, surrogate, binding))
        here, control, rules = state.here, state.control, _rules(self._plain(problem))
        precondition = partial(geometry.precondition, problem, state.inverse, here)
        direction = state.memory.direction(iteration, here.slope, precondition)
        position, taken = geometry.move(problem, here, direction, control.step_size, state.surrogate.prices)
        trial, _ = geometry.examine(problem, position, state.surrogate)
        state.memory.remember(iteration, taken, here.slope - trial.slope)
        better = trial.figures.smooth > here.figures.smooth
        if rules.has_multipliers:
            rise, eps = inner(taken, here.slope + trial.slope), torch.finfo(taken.dtype).eps
            better = rules.is_better(trial.figures.smooth, here.figures.smooth, rise, eps)
        control = replace(control, step_size=rules.next_step_size(control.step_size, better))
        state = self._offer(problem, replace(state, here=select(better, trial, here), control=control), iteration)
        if (iteration + 1) % ROUND:
            return state
        figures = state.here.figures
        gain, allowed = figures.smooth - state.round_start, rules.allowed(figures, state.start_rate, self.tolerance)
        promise = inner(here.slope, direction)
        control, converged = rules.after_round(control, figures, gain, promise, state.value, allowed)
        return replace(state, control=control, converged=converged)

    def _multipliers(self, problem: ProblemT, state: State) -> Tensor | None:
        if not isinstance(state, _State):
            return None
        (plain, beams), surrogate = self.geometry.beamforming(problem, state.here.position), state.surrogate
        of_limits = soft_limits.slopes(plain.limits.loads(beams), surrogate.prices) * state.here.push[:, None]
        if surrogate.duals is None:
            return of_limits
        pairs = zip(plain.utility.constraints, surrogate.duals.constraints, strict=True)
        return torch.cat([of_limits, state.here.marginal, *(a.multipliers(b.prices, TENSORS) for a, b in pairs)], 1)

    def _plain(self, problem: Any) -> Problem:
        """For the limits and the utility."""
        return problem

    def _moved_on(self, problem: ProblemT, state: _State) -> Surrogate:
        """With the next round's temperature, and the listeners' and limits' next multipliers."""
        (plain, beams), old = self.geometry.beamforming(problem, state.here.position), state.surrogate
        priors, limits = state.here.shares, plain.limits
        priors = None if priors is None else priors.clamp(min=tuning.LEAST_LISTENER_SHARE / priors.shape[1])
        prices = (
            old.prices if limits.count == 1 else soft_limits.repriced(limits.loads(beams), old.prices, limits.count)
        )
        return Surrogate(state.control.tau, priors, prices, old.duals)

    def _begin_round(
        self, problem: ProblemT, position: Tensor, surrogate: Surrogate, binding: Tensor | None
    ) -> dict[str, Any]:
        plain, beams = self.geometry.beamforming(problem, position)
        beams = plain.limits.at_level(beams, surrogate.prices, binding)
        if surrogate.duals is not None:
            duals = Smoothing(plain.utility, surrogate.duals).advanced(plain.measures(beams), plain.streams)
            surrogate = replace(surrogate, duals=duals)
        position = self.geometry.with_beamformers(problem, position, beams)
        here, expansion = self.geometry.examine(problem, position, surrogate)
        inverse = self.geometry.factorise(expansion)
        return {"here": here, "inverse": inverse, "surrogate": surrogate, "round_start": here.figures.smooth}

    def _offer(self, problem: ProblemT, state: _State, iteration: int) -> _State:
        """Keep the point if it is the best so far, once it is within the limits; and again with its powers adjusted."""
        place, position = iteration % ROUND, state.here.position
        limits, utility = self._plain(problem).limits, self._plain(problem).utility
        offers = [(position, state.here.figures.value)] if limits.count == 1 else []
        late = place >= ROUND - min(limits.count, 2)
        levels, limited = utility.fairness == "max-min", bool(utility.upper_limits)
        adjustments = tuning.ADJUSTMENTS * (late and (levels or limited))
        if adjustments or (limits.count > 1 and (late or iteration < ROUND)):
            plain, V = self.geometry.beamforming(problem, position)
            binding = state.here.binding(plain)
            for left in range(adjustments, -1, -1):  # each may harm, where one user's signal hides another's
                V = _within_limits(limits, V, fills=place % 2 == 0, binding=binding)
                at = plain.measures(V)
                offers.append((self.geometry.with_beamformers(problem, position, V), utility.rank(at)))
                if left and (duals := state.surrogate.duals) is not None:
                    own, common = backing_off(utility, at, TENSORS)
                    own = own * levelling(utility, duals.shares, at, plain.streams, TENSORS) if levels else own
                    V = V * (pad(own, (0, plain.senders - plain.users), value=1) * common[:, None])[..., None, None]
                    binding = torch.zeros_like(common, dtype=torch.bool) if limited else binding
        best = state.V, state.value
        for offer in offers:
            best = select(offer[1] > best[1], offer, best)
        if place == ROUND - 1:
            V, value = or_silence(utility, self.geometry.beamforming(problem, best[0])[1], best[1])
            best = self.geometry.with_beamformers(problem, best[0], V), value
        return replace(state, V=best[0], value=best[1])


def _within_limits(limits: PowerLimits, V: Tensor, *, fills: bool, binding: Tensor | None) -> Tensor:
    at_limit = limits.filled(V) if fills and limits.count > 1 else limits.full_power(V)
    return at_limit if binding is None else select(binding, at_limit, limits.feasible(V))


def _rules(problem: Problem) -> Rules:
    return Rules(problem.utility.is_linear, problem.limits.count, TENSORS)


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(SmoothedAscent[Problem]):
    """The default method: preconditioned L-BFGS on the smoothed objective, with one evaluation per iteration.

    Attributes:
        max_iterations: the limit per start.
        tolerance: stop when the gain of five iterations plus the cost of the smoothing, and the gain that a further
            step promises, are below this share of the objective.

    Example:
        seclm.solve(H, method=seclm.QuasiNewton(tolerance=1e-6, max_iterations=1000))
    """

    max_iterations: int = 300
    tolerance: float = 1e-4

    name: ClassVar[str] = "quasi-newton"
    geometry: ClassVar[Geometry[Problem]] = BeamGeometry()
    options: ClassVar[frozenset[str]] = SmoothedAscent.options | {
        "serving",
        "uncertainty",
        RECEIVED_POWER,
        *OWN_FUNCTIONS,
    }
    folds: ClassVar[bool] = True
