"""The initial inverse Hessian of the joint method, in which the beamformers follow the surface.

A step S of the surface changes the received signals by J S = i rx^T S tx V, and at high SNR that breaks the nulls.
With C the curvature in those signals and Q the beamformers' own, eliminating the beamformers gives

    S  = D^-1 (g_S - J^T C H Q^-1 g_V)          dV = Q^-1 (g_V - H^H C J S)

where dV restores the nulls. What curvature D remains is mostly that of the surface's manifold, whatever the SNR.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ..model.channel import ExactChannel
from ..solvers import preconditioner
from ..support import blocks
from ..tuning import SURFACE_FLOOR


@dataclass(frozen=True)
class Linearisation:
    """The received signals [B, P, K d] as a linear function of a step S [B, G, n, n] of the surface."""

    rx: Tensor  # [B, R, P]
    incident: Tensor  # [B, R, K d] tx V
    group_size: int

    def __call__(self, S: Tensor) -> Tensor:
        return 1j * (self.rx.mT @ blocks.multiply(S, self.incident))

    def pull_back(self, gradient: Tensor) -> Tensor:
        """W [B, G, n, n] for a gradient in the signals: Im W is the gradient in S, Re W the manifold's curvature."""
        conjugate = blocks.outer(self.rx @ gradient.conj(), self.incident, self.group_size)
        return blocks.symmetric_part(conjugate).conj_physical()


@dataclass(frozen=True)
class SurfaceExpansion:
    """What examining a position leaves for `build`."""

    beams: preconditioner.Expansion  # on the equivalent channel
    signals: Linearisation
    pulled: Tensor  # [B, G, n, n] W of the objective's gradient


@dataclass(frozen=True)
class Coupling:
    """The preconditioner."""

    beamformers: Callable[[Tensor], Tensor]  # Q^-1
    signals: Linearisation  # J
    channel: ExactChannel  # H, without any errors
    shared: Tensor  # [B, K + E, M, M] C for another user's signal
    own: Tensor  # [B, K, M, M] C for a user's own
    compliance: Tensor  # [B, G, n, n] D^-1, entry by entry
    streams: int

    def __call__(self, G_V: Tensor, G_S: Tensor) -> tuple[Tensor, Tensor]:
        """The steps dV [B, K, N, d] and S [B, G, n, n] for the gradients in the two."""
        alone = self.beamformers(G_V)
        heard, adjoint = self.channel.apply(alone)
        S = self.compliance * (G_S - self.signals.pull_back(self._curve(heard)).imag)
        return alone - self.beamformers(adjoint(self._curve(self.signals(S)))), S

    def _curve(self, Z: Tensor) -> Tensor:
        """C Z for signals [B, P, K d]."""
        users = self.own.shape[1]
        by_receiver = Z.unflatten(1, self.shared.shape[1:3])
        curved = self.shared @ by_receiver

        def own_signals(signals: Tensor) -> Tensor:
            return signals[:, :users].unflatten(3, (-1, self.streams)).diagonal(dim1=1, dim2=3).movedim(-1, 1)

        own_signals(curved).copy_(self.own @ own_signals(by_receiver))
        return curved.flatten(1, 2)


def build(expansion: SurfaceExpansion) -> Coupling:
    problem, evaluation = expansion.beams.problem, expansion.beams.evaluation
    compliance = compliance_of(expansion.pulled)
    beamformers = preconditioner.build(expansion.beams)
    (shared,), own = preconditioner.curvatures(problem, evaluation)
    return Coupling(
        beamformers, expansion.signals, ExactChannel(problem.rows), shared, own, compliance, problem.streams
    )


def compliance_of(pulled: Tensor) -> Tensor:
    """D^-1 [B, G, n, n], entry by entry, from the W of the objective's gradient."""
    per_element = torch.view_as_real(pulled).square().sum((3, 4)).sqrt()
    floor = SURFACE_FLOOR * per_element.mean((1, 2), keepdim=True)
    per_element = per_element + floor + torch.finfo(pulled.dtype).tiny ** 0.5
    return 2 / (per_element[..., None] + per_element[..., None, :])
