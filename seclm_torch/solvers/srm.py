"""The sum-rate maximisation (SRM) baseline: fractional programming on the intended rates alone."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ..model.problem import Problem
from ..support.tensors import stack, unstack
from . import quadratic_transform
from .momentum import Momentum, drop_vanished
from .protocol import Solver, State
from .quadratic_transform import Auxiliaries
from .settings import check_switches
from .update import shifted_solve

WINDOW = 5  # iterations over which the stopping rule measures the gain


@dataclass(frozen=True, kw_only=True)
class _State(State):
    point: Tensor  # [B, K, N, d] where the next surrogate is built
    expansion: Auxiliaries  # of the intended links there
    momentum: Momentum
    window_start: Tensor  # [B] the objective when the current window began


@dataclass(frozen=True, kw_only=True)
class SRM(Solver[Problem, _State]):
    """Sum-rate FP. Leakage and eavesdroppers enter its reported rates, not its design.

    Attributes:
        max_iterations: FP iterations.
        tolerance: it stops when five iterations change the sum rate by no more than this share of it.
        momentum: extrapolate the steps, as `FPCCP` does.

    Example:
        seclm.solve(H, method=seclm.SRM(momentum=False)).rates.intended.sum(-1)
    """

    max_iterations: int = 500
    tolerance: float = 1e-4
    momentum: bool = True

    name: ClassVar[str] = "srm"
    options: ClassVar[frozenset[str]] = frozenset({"weights", "streams", "eavesdroppers"})
    counters: ClassVar[tuple[str, ...]] = ("fp",)
    default_leakage_weight: ClassVar[float] = 0.0
    usual_iterations: ClassVar[int] = 100
    check_every: ClassVar[int] = WINDOW

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switches(self)

    @property
    def _reduces(self) -> bool:
        return True

    def init(self, problem: Problem, V: Tensor) -> _State:
        value = problem.value(V)
        point = problem.limits.full_power(V)
        return _State(
            V=V,
            value=value,
            converged=torch.zeros_like(value, dtype=torch.bool),
            point=point,
            expansion=quadratic_transform.intended_auxiliaries(problem.H[:, : problem.users], point),
            momentum=Momentum.at_rest(point),
            window_start=value,
        )

    def step(self, problem: Problem, state: _State, iteration: int) -> _State:
        users = problem.H[:, : problem.users]
        V = problem.limits.full_power(_update(users, problem.utility.weights, state.point, state.expansion))
        point = drop_vanished(state.momentum.extrapolate(problem, V) if self.momentum else V)
        expansion = quadratic_transform.intended_auxiliaries(users, point)
        value = problem.utility.value(expansion.rates, torch.zeros_like(expansion.rates))
        window_ends = (iteration + 1) % WINDOW == 0
        return _State(
            V=point,
            value=value,
            converged=((value - state.window_start).abs() <= self.tolerance * value) & window_ends,
            counts={"fp": torch.full_like(value, iteration + 1, dtype=torch.int64)},
            point=point,
            expansion=expansion,
            momentum=state.momentum.after(V, value, state.value),
            window_start=value if window_ends else state.window_start,
        )


def _update(H: Tensor, weights: Tensor, V: Tensor, expansion: Auxiliaries) -> Tensor:
    """The FP update of V [B, K, N, d] at full power, up to its scale.

    The sum rate always gains from more power, so the limit can be folded into the noise. The multiplier is then the
    trace of the curvatures, and no bisection is needed.
    """
    gradient, curvature = quadratic_transform.intended_model(expansion, weights)
    mu = curvature.diagonal(dim1=2, dim2=3).real.sum((1, 2))[:, None]
    slope = torch.addcmul(stack(quadratic_transform.to_beamformers(H, gradient)), mu[..., None], stack(V), value=-1)
    return V + unstack(shifted_solve(quadratic_transform.to_transmitter(H, curvature), mu, slope), V.shape[1])
