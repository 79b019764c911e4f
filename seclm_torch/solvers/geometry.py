"""The space that the quasi-Newton method moves in. `BeamGeometry` is that of `solve`; `ris/joint` adds a surface."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import torch
from torch import Tensor

from ..model import objective
from ..model.duals import Duals
from ..model.problem import Problem
from ..support.tensors import as_complex, as_real
from . import preconditioner

Space = TypeVar("Space", contravariant=True)

MAX_MOVE = 0.4  # the longest step, relative to beamformers at full power
# With a surface, which `ris/` and the fused back end both move:
MAX_TURN = 0.5  # its longest step, in radians, as a root mean square over its elements
CURVATURE_FLOOR = 0.5  # added to each element's curvature, as a share of their mean


@dataclass(frozen=True)
class Iterate:
    position: Tensor  # as a solver offers it: the beamformers, with whatever else moves
    value: Tensor  # [B] exact
    smooth: Tensor  # [B]
    gap: Tensor  # [B] see Evaluation.gap
    unsettled: Tensor | None
    held: Tensor  # [B, L] the pools that stay at their limit
    slope: Tensor  # [B, D] the gradient along those limits, as a real vector


@dataclass(frozen=True)
class Site:
    """What examining beamformers leaves for a preconditioner."""

    problem: Problem
    evaluation: objective.Evaluation
    multipliers: Tensor  # [B, L] of the power limits


class Geometry(Protocol[Space]):
    """Steps and slopes are real vectors [B, D]."""

    def beamforming(self, problem: Space, position: Tensor) -> tuple[Problem, Tensor]:
        """The beamforming problem at a position, and the position's beamformers."""

    def with_beamformers(self, problem: Space, position: Tensor, V: Tensor) -> Tensor: ...

    def examine(self, problem: Space, position: Tensor, tau: Tensor, duals: Duals | None) -> tuple[Iterate, Any]:
        """The iterate at the temperature tau [B], and what `factorise` needs."""

    def factorise(self, site: Any) -> Any:
        """A record that `precondition` takes."""

    def precondition(self, problem: Space, inverse: Any, here: Iterate, slope: Tensor) -> Tensor: ...

    def move(self, problem: Space, here: Iterate, direction: Tensor, size: Tensor) -> tuple[Tensor, Tensor]:
        """The feasible position after at most `size` [B] times the direction, and the step that it comes to."""


class BeamGeometry:
    """Beamformers [B, K, N, d] within their power limits."""

    def beamforming(self, problem: Problem, position: Tensor) -> tuple[Problem, Tensor]:
        return problem, position

    def with_beamformers(self, problem: Problem, position: Tensor, V: Tensor) -> Tensor:
        return V

    def examine(self, problem: Problem, position: Tensor, tau: Tensor, duals: Duals | None) -> tuple[Iterate, Site]:
        evaluation = objective.evaluate(problem, position, tau, duals)
        held, multipliers, slope = problem.limits.price(position, evaluation.gradient(problem))
        iterate = Iterate(
            position, evaluation.value, evaluation.smooth, evaluation.gap, evaluation.unsettled, held, as_real(slope)
        )
        return iterate, Site(problem, evaluation, multipliers)

    def factorise(self, site: Site) -> Any:
        return preconditioner.build(site.problem, site.evaluation, site.multipliers)

    def precondition(self, problem: Problem, inverse: Any, here: Iterate, slope: Tensor) -> Tensor:
        return as_real(inverse(as_complex(slope, here.position.shape)))

    def move(self, problem: Problem, here: Iterate, direction: Tensor, size: Tensor) -> tuple[Tensor, Tensor]:
        size = size.minimum(longest_size(problem, direction))
        V = as_complex(torch.addcmul(as_real(here.position), direction, size[:, None]), here.position.shape)
        V = problem.limits.project(V, here.held)
        return V, as_real(V - here.position)


def longest_size(problem: Problem, direction: Tensor) -> Tensor:
    """[B]: the most that a direction [B, D] of the beamformers may be multiplied by."""
    return MAX_MOVE * len(problem.limits) ** 0.5 / torch.linalg.vector_norm(direction, dim=1)
