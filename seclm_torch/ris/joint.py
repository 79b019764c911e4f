"""The default method: the quasi-Newton method of `solve`, over the beamformers and the surface at once.

A step is a real vector of dV and then S, which turns each block to Q exp(i S) Q^T. So the surface is symmetric and
unitary at every step. Where a hop is zero, S is too, and the steps are those of `solve`.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..model.cascade import Cascade
from ..model.problem import Problem
from ..solvers.beam_geometry import BeamGeometry, Geometry, Iterate, Surrogate, longest_size
from ..solvers.quasi_newton import QuasiNewton, SmoothedAscent
from ..support.tensors import as_real
from ..tuning import LONGEST_TURN
from . import coupling, manifolds


class SurfaceGeometry:
    """A position is the beamformers and the surface's factor, as `Cascade.pack` joins them."""

    def beamforming(self, cascade: Cascade, position: Tensor) -> tuple[Problem, Tensor]:
        V, Q = cascade.unpack(position)
        return cascade.at_factor(Q), V

    def with_beamformers(self, cascade: Cascade, position: Tensor, V: Tensor) -> Tensor:
        return cascade.pack(V, cascade.unpack(position)[1])

    def examine(
        self, cascade: Cascade, position: Tensor, surrogate: Surrogate
    ) -> tuple[Iterate, coupling.SurfaceExpansion]:
        V, Q = cascade.unpack(position)
        (rx, tx), drawn, beams = cascade.turned(Q), cascade.turned_draws(Q), cascade.on_all_antennas(V)
        iterate, expansion = BeamGeometry().examine(cascade.joined(rx, tx, drawn), V, surrogate)
        signals = coupling.Linearisation(rx, tx @ beams, cascade.group_size)
        of_draws = expansion.evaluation.received_gradient.unflatten(1, (-1, rx.shape[2]))
        if drawn is None:
            pulled = signals.pull_back(of_draws.sum(1))
        else:
            in_draws = replace(signals, rx=drawn[0].flatten(0, 1), incident=(drawn[1] @ beams[:, None]).flatten(0, 1))
            pulled = in_draws.pull_back(of_draws.flatten(0, 1)).unflatten(0, of_draws.shape[:2]).sum(1)
        iterate = replace(iterate, position=position, slope=_join(iterate.slope, pulled.imag))
        return iterate, coupling.SurfaceExpansion(expansion, signals, pulled)

    def factorise(self, expansion: coupling.SurfaceExpansion) -> coupling.Coupling:
        return coupling.build(expansion)

    def precondition(self, cascade: Cascade, inverse: Any, here: Iterate, slope: Tensor) -> Tensor:
        return _join(*inverse(*_split(cascade, slope)))

    def move(
        self, cascade: Cascade, here: Iterate, direction: Tensor, size: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        of_beams, of_surface = direction.tensor_split([-cascade.elements * cascade.group_size], 1)
        longest_turn = LONGEST_TURN * cascade.elements**0.5 / torch.linalg.vector_norm(of_surface, dim=1)
        size = size.minimum(longest_size(cascade.direct, of_beams)).minimum(longest_turn)
        (V, Q), (dV, S) = cascade.unpack(here.position), _split(cascade, direction * size[:, None])
        moved = cascade.direct.limits.at_level(V + dV, prices, here.binding(cascade.direct))
        return cascade.pack(moved, manifolds.turn(Q, S)), _join(moved - V, S)


@dataclass(frozen=True, kw_only=True)
class Joint(SmoothedAscent[Cascade]):
    """The settings of method "joint"."""

    max_iterations: int = 500
    tolerance: float = 1e-4

    name: ClassVar[str] = "joint"
    geometry: ClassVar[Geometry[Cascade]] = SurfaceGeometry()
    options: ClassVar[frozenset[str]] = QuasiNewton.options
    needs_surface: ClassVar[bool] = True

    def _plain(self, cascade: Cascade) -> Problem:
        return cascade.direct

    def _observe(self, cascade: Cascade, V: Tensor, value: Tensor) -> Tensor:
        return cascade.figures(V, value)


def _join(V: Tensor, S: Tensor) -> Tensor:
    return torch.cat([as_real(V), S.flatten(1)], 1)


def _split(cascade: Cascade, vector: Tensor) -> tuple[Tensor, Tensor]:
    """A step or a slope [B, D] as its parts [B, K, N, d] and [B, G, n, n]."""
    size, direct = cascade.group_size, cascade.direct
    V, S = vector.tensor_split([-cascade.elements * size], 1)
    V = torch.complex(*V.unflatten(1, (direct.senders, -1, direct.streams, 2)).unbind(-1))
    return V, S.unflatten(1, (-1, size, size))
