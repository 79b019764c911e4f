"""The space that the quasi-Newton method moves in. `BeamGeometry` is that of `solve`; `ris/joint` adds a surface."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import torch
from torch import Tensor

from .. import tuning
from ..model import objective, soft_limits
from ..model.duals import Duals
from ..model.problem import Problem
from ..support.tensors import as_complex, as_real, inner
from . import preconditioner
from .control import Figures

Space = TypeVar("Space", contravariant=True)


@dataclass(frozen=True)
class Surrogate:
    """What makes the objective smooth and the limits one, for a round."""

    tau: Tensor  # [B]
    priors: Tensor | None  # [B, K + E, K] of the listeners; draws need none, since their mean has no sharp kinks
    prices: Tensor  # [B, C] of the power limits
    duals: Duals | None


@dataclass(frozen=True)
class Iterate:
    position: Tensor  # the beamformers at the level 1 of `soft_limits`, with whatever else moves
    figures: Figures
    slope: Tensor  # [B, D] the gradient along that level, as a real vector
    push: Tensor  # [B] the derivative in the logarithm of the level
    marginal: Tensor  # [B, K] that in each intended rate
    shares: Tensor | None  # [B, K + E, K] of the listeners

    def binding(self, problem: Problem) -> Tensor | None:
        """[B]: whether the power limits hold the objective back; None where they are taken to."""
        return None if problem.utility.is_linear else self.push > 0


class Geometry(Protocol[Space]):
    """Steps and slopes are real vectors [B, D]."""

    def beamforming(self, problem: Space, position: Tensor) -> tuple[Problem, Tensor]:
        """The beamforming problem at a position, and the position's beamformers."""

    def with_beamformers(self, problem: Space, position: Tensor, V: Tensor) -> Tensor: ...

    def examine(self, problem: Space, position: Tensor, surrogate: Surrogate) -> tuple[Iterate, Any]:
        """The iterate, and what `factorise` needs."""

    def factorise(self, expansion: Any) -> Any:
        """A record that `precondition` takes."""

    def precondition(self, problem: Space, inverse: Any, here: Iterate, slope: Tensor) -> Tensor: ...

    def move(
        self, problem: Space, here: Iterate, direction: Tensor, size: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The position after at most `size` [B] times the direction, and the step that it comes to."""


class BeamGeometry:
    """Beamformers [B, K, N, d]."""

    def beamforming(self, problem: Problem, position: Tensor) -> tuple[Problem, Tensor]:
        return problem, position

    def with_beamformers(self, problem: Problem, position: Tensor, V: Tensor) -> Tensor:
        return V

    def examine(self, problem: Problem, V: Tensor, surrogate: Surrogate) -> tuple[Iterate, preconditioner.Expansion]:
        limits, slopes = problem.limits, surrogate.prices
        found = objective.evaluate(problem, V, surrogate.tau, surrogate.duals, surrogate.priors)
        gradient, smoothed = found.gradient(), found.smoothed
        push, level = inner(V, gradient), None
        if limits.count > 1 or surrogate.duals is not None:
            loads = limits.loads(V)
            slopes = soft_limits.slopes(loads, slopes) if limits.count > 1 else slopes
            if surrogate.duals is not None:
                level = limits.level(loads, surrogate.prices)
                push = torch.where(level >= soft_limits.FULL, push.clamp(min=0), 0)
        slope = torch.addcmul(gradient, limits.spread(limits.per_group(slopes) * push[:, None]), V, value=-1)
        figures = Figures(
            found.value, smoothed.value, found.gap, 0.0 if surrogate.duals is None else smoothed.unsettled
        )
        shares = None if surrogate.priors is None else found.shares
        iterate = Iterate(V, figures, as_real(slope), push, smoothed.on_intended, shares)
        return iterate, preconditioner.Expansion(problem, V, found, push, surrogate.prices, level)

    def factorise(self, expansion: preconditioner.Expansion) -> Any:
        return preconditioner.build(expansion)

    def precondition(self, problem: Problem, inverse: Any, here: Iterate, slope: Tensor) -> Tensor:
        return as_real(inverse(as_complex(slope, here.position.shape)))

    def move(
        self, problem: Problem, here: Iterate, direction: Tensor, size: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        size = size.minimum(longest_size(problem, direction))
        V = as_complex(torch.addcmul(as_real(here.position), direction, size[:, None]), here.position.shape)
        V = problem.limits.at_level(V, prices, here.binding(problem))
        return V, as_real(V - here.position)


def longest_size(problem: Problem, direction: Tensor) -> Tensor:
    """[B]: the most that a direction [B, D] of the beamformers may be multiplied by."""
    return tuning.LONGEST_STEP * len(problem.limits) ** 0.5 / torch.linalg.vector_norm(direction, dim=1)
