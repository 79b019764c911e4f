"""The coordinate descent method: (Q + mu I) V = C by Gauss-Seidel sweeps over the rows of V, with no factorisation."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..batched import inner, put, take
from .update import Update, rounding_level


@dataclass(frozen=True)
class System:
    """Linear systems A V = C part of the way to their solution."""

    lower: Tensor  # [B, N, N] A, of which the sweeps read the diagonal and below
    upper: Tensor  # [B, N, N] A above its diagonal
    V: Tensor  # [B, N, columns]
    residual: Tensor  # [B, N, columns] A V - C
    tolerance: Tensor  # [B] on the residual's Frobenius norm


def sweep(system: System) -> System:
    """Minimise over each row of V in turn.

    Row j's correction sees those of the rows before it, so all N together are one forward substitution. That clears
    the residual but for what later rows add to earlier ones.
    """
    correction = torch.linalg.solve_triangular(system.lower, system.residual, upper=False)
    return replace(system, V=system.V - correction, residual=-(system.upper @ correction))


def converge(system: System, active: Tensor, max_sweeps: int) -> Tensor:
    """Sweep the `active` [B] systems in place, each until its own residual is small. Returns the sweeps [B]."""
    sweeps = torch.zeros_like(active, dtype=torch.int64)
    index = active.nonzero()[:, 0]
    live, running = take(system, index), active[index]
    for step in range(max_sweeps):
        live = sweep(live)
        running = inner(live.residual, live.residual) > live.tolerance.square()
        if step == max_sweeps - 1 or not running.all():
            system.V[index], system.residual[index], sweeps[index] = live.V, live.residual, step + 1
            kept = running.nonzero()[:, 0]
            if not len(kept):
                break
            live, index = take(live, kept), index[kept]
    return sweeps


class SweepTrials:
    """The CDM update. It starts from the previous beamformers, and each trial continues from the one before."""

    def __init__(self, Q: Tensor, V: Tensor, gradient: Tensor, max_sweeps: int, tolerance: float) -> None:
        C = torch.baddbmm(gradient, Q, V)
        attainable = torch.finfo(Q.dtype).eps * inner(C, C).sqrt()
        self.system = System(Q.clone(), Q.triu(1), V.clone(), -gradient, attainable.clamp(min=tolerance))
        self.diagonal = Q.diagonal(dim1=1, dim2=2).real.maximum(rounding_level(Q))
        self.max_sweeps = max_sweeps
        self.mu = torch.zeros_like(attainable)
        self.sweeps = torch.zeros_like(attainable, dtype=torch.int64)

    def power(self, mu: Tensor, active: Tensor) -> Tensor:
        system = self.system
        system.lower.diagonal(dim1=1, dim2=2).copy_(self.diagonal + mu[:, None])
        system.residual.addcmul_((mu - self.mu)[:, None, None], system.V)
        self.mu = mu
        self.sweeps += converge(system, active, self.max_sweeps)
        return inner(system.V, system.V)

    def beamformers(self, mu: Tensor) -> Tensor:
        return self.system.V

    def counts(self) -> dict[str, Tensor]:
        return {"cdm": self.sweeps}


def by_sweeps(Q: Tensor, max_sweeps: int, tolerance: float) -> Update:
    """The CDM update for Q [B, N, N]."""
    return lambda V, gradient: SweepTrials(Q, V, gradient, max_sweeps, tolerance)
