"""The coordinate descent method: (Q + mu I) V = C by Gauss-Seidel sweeps over the rows of V, with no factorisation."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..support.tensors import as_real, inner, take
from .bisection import none_left
from .update import rounding_level

_COMPACT_EVERY = 5  # off the CPU, sweeps between chances to drop the systems that have finished


@dataclass(frozen=True)
class System:
    """Linear systems A V = C part of the way to their solution. Sweeps update V and the residual in place."""

    lower: Tensor  # [B, N, N] A, of which a sweep reads the diagonal and below
    upper: Tensor  # [B, N, N] A above its diagonal
    V: Tensor  # [B, N, columns]
    residual: Tensor  # [B, N, columns] A V - C
    tolerance: Tensor  # [B] on the residual's Frobenius norm


def sweep(system: System, running: Tensor) -> None:
    """Minimise over each row of V in turn, in the `running` [B] systems.

    Row j's correction sees those of the rows before it, so all N together are one forward substitution. That clears
    the residual but for what later rows add to earlier ones.
    """
    pending = system.residual * running[:, None, None]
    correction = torch.linalg.solve_triangular(system.lower, pending, upper=False)
    system.V.sub_(correction)
    system.residual.sub_(pending).sub_(system.upper @ correction)


def converge(system: System, running: Tensor, max_sweeps: int) -> Tensor:
    """Sweep the `running` [B] systems, each until its own residual is small. Returns the sweeps [B]."""
    sweeps = torch.zeros_like(running, dtype=torch.int64)
    for step in range(max_sweeps):
        if (running.is_cpu or step % _COMPACT_EVERY == 0) and 2 * int(running.sum()) <= len(running):
            return sweeps + _converge_few(system, running, max_sweeps - step)
        sweep(system, running)
        sweeps += running
        running = running & (torch.linalg.vector_norm(as_real(system.residual), dim=1) > system.tolerance)
        if none_left(running, step):
            break
    return sweeps


def _converge_few(system: System, running: Tensor, max_sweeps: int) -> Tensor:
    """`converge` on a copy of the running systems alone, so that the finished ones cost nothing."""
    index = running.nonzero()[:, 0]
    if not len(index):
        return torch.zeros_like(running, dtype=torch.int64)
    part = take(system, index)
    sweeps = converge(part, running[index], max_sweeps)
    system.V[index], system.residual[index] = part.V, part.residual
    return torch.zeros_like(running, dtype=torch.int64).index_copy(0, index, sweeps)


class SweepTrials:
    """The CDM update. It starts from the previous beamformers, and each trial continues from the one before.

    A trial's sweeps stop at a residual of `tolerance`, or of `share` times the first trial's first.
    """

    def __init__(
        self, Q: Tensor, V: Tensor, gradient: Tensor, max_sweeps: int, tolerance: float, share: float = 0.0
    ) -> None:
        C = torch.baddbmm(gradient, Q, V)
        attainable = torch.finfo(Q.dtype).eps * inner(C, C).sqrt()
        V = V.clone(memory_format=torch.contiguous_format)
        self.system = System(Q.clone(), Q.triu(1), V, -gradient.contiguous(), attainable.clamp(min=tolerance))
        self.diagonal = Q.diagonal(dim1=1, dim2=2).real.maximum(rounding_level(Q))
        self.max_sweeps, self.share = max_sweeps, share
        self.mu = torch.zeros_like(attainable)
        self.sweeps = torch.zeros_like(attainable, dtype=torch.int64)

    def power(self, mu: Tensor, active: Tensor) -> Tensor:
        system = self.system
        system.lower.diagonal(dim1=1, dim2=2).copy_(self.diagonal + mu[:, None])
        system.residual.addcmul_((mu - self.mu)[:, None, None], system.V)
        if self.share:
            system.tolerance.clamp_(min=self.share * inner(system.residual, system.residual).sqrt())
        self.mu, self.share = mu, 0.0
        self.sweeps += converge(system, active, self.max_sweeps)
        return inner(system.V, system.V)

    def beamformers(self, mu: Tensor) -> Tensor:
        return self.system.V

    def counts(self) -> dict[str, Tensor]:
        return {"cdm": self.sweeps}
