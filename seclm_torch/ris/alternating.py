"""The paper's method: a surface update and a beamformer update in turn."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias, get_args

import torch
from torch import Tensor

from ..errors import unknown
from ..model.cascade import Cascade
from ..model.options import FAIRNESS, OWN_FUNCTIONS, RECEIVED_POWER
from ..model.problem import Problem
from ..solvers import loop
from ..solvers.methods import resolve
from ..solvers.protocol import Solver, State
from ..solvers.settings import check_count
from ..support import checks
from ..support.tensors import select
from ..transforms.row_space import Reduction, reduce
from . import manifolds
from .conjugate_gradient import Penalised, ascend

BeamformerName: TypeAlias = Literal["fp-ccp", "fp-ccp-cdm", "srm", "quasi-newton"]
BEAMFORMERS = get_args(BeamformerName)
BEAMFORMER_ITERATIONS = 10
PENALTY_GROWTH = 4.0


@dataclass(frozen=True, kw_only=True)
class _State(State):
    penalty: Tensor  # [B] on asymmetry


@dataclass(frozen=True, kw_only=True)
class Alternating(Solver[Cascade, _State]):
    """The paper's alternating optimisation, for `solve_ris`. No cycle lowers the objective.

    Attributes:
        beamformer: "fp-ccp", "fp-ccp-cdm", "srm" or "quasi-newton", for 10 iterations a cycle, or a solver object
            of one of them, which keeps its own limit. With "srm" the surface too maximises the sum rate.
        max_iterations: cycles.
        tolerance: it stops when a cycle raises the objective by no more than this share of it.
        surface_iterations: conjugate gradient steps in a cycle.
        symmetry_penalty: the first weight on |Theta - Theta^T|^2, in bit/s/Hz. It grows for an instance whenever the
            projection on the symmetric unitary blocks costs more than the steps gained.

    Example:
        seclm.solve_ris(H, H_tx, H_rx, method=seclm.Alternating(beamformer="srm", max_iterations=5))
    """

    beamformer: BeamformerName | Solver = "fp-ccp"
    max_iterations: int = 50
    tolerance: float = 1e-4
    surface_iterations: int = 10
    symmetry_penalty: float = 1.0

    needs_surface: ClassVar[bool] = True
    memory_factor: ClassVar[float] = 4.0
    check_every: ClassVar[int] = 1
    max_chunk: ClassVar[int] = 256

    def __post_init__(self) -> None:
        super().__post_init__()
        plain = isinstance(self.beamformer, Solver) and not self.beamformer.needs_surface
        name = getattr(self.beamformer, "name", None) if plain else self.beamformer
        if not isinstance(name, str) or name not in BEAMFORMERS:
            raise unknown("beamformer for a surface", name, BEAMFORMERS)
        check_count("surface_iterations", self.surface_iterations)
        checks.number("symmetry_penalty", self.symmetry_penalty)

    @cached_property
    def _inner(self) -> Solver:
        if isinstance(self.beamformer, Solver):
            return self.beamformer
        return replace(resolve(self.beamformer), max_iterations=BEAMFORMER_ITERATIONS)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._inner.name

    @property
    def options(self) -> frozenset[str]:  # type: ignore[override]
        return self._inner.options - {"serving", "uncertainty", *FAIRNESS, RECEIVED_POWER, *OWN_FUNCTIONS}

    @property
    def counters(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("surface", *self._inner.counters)

    @property
    def default_leakage_weight(self) -> float:  # type: ignore[override]
        return self._inner.default_leakage_weight

    def _observe(self, cascade: Cascade, V: Tensor, value: Tensor) -> Tensor:
        return cascade.figures(V, value)

    def init(self, cascade: Cascade, start: Tensor) -> _State:
        V, Q = cascade.unpack(start)
        value = cascade.at_factor(Q).value(V)
        return _State(
            V=start,
            value=value,
            converged=torch.zeros_like(value, dtype=torch.bool),
            counts={name: torch.zeros_like(value, dtype=torch.int64) for name in self.counters},
            penalty=torch.full_like(value, self.symmetry_penalty),
        )

    def step(self, cascade: Cascade, state: _State, iteration: int) -> _State:
        V, Q = cascade.unpack(state.V)
        theta, steps = ascend(Penalised(cascade, V, state.penalty), manifolds.from_factor(Q), self.surface_iterations)
        promised = cascade.at_blocks(theta).value(V) - state.value
        projected = manifolds.nearest_factor(theta)
        surface_value = cascade.at_factor(projected).value(V)
        gained = surface_value > state.value
        Q, value = select(gained, projected, Q), torch.where(gained, surface_value, state.value)

        outcome = self._update_beamformers(cascade.at_factor(Q), V)
        better = outcome.value > value
        V, value = select(better, outcome.V, V), torch.where(better, outcome.value, value)
        allowed = self.tolerance * value.abs()
        lost = ~gained & (promised > allowed)  # to the projection, so the next cycle tries a stiffer penalty
        work = {"surface": steps, **outcome.counts}
        return _State(
            V=cascade.pack(V, Q),
            value=value,
            converged=(value - state.value <= allowed) & ~lost,
            counts={name: total + work[name] for name, total in state.counts.items()},
            penalty=torch.where(lost, state.penalty * PENALTY_GROWTH, state.penalty),
        )

    def _update_beamformers(self, problem: Problem, V: Tensor) -> loop.Outcome:
        reduced, reduction = reduce(problem) if self._inner._reduces else (problem, Reduction(()))
        outcome = loop.run(self._inner, reduced, reduction.compress(V).contiguous())
        return replace(outcome, V=reduction.expand(outcome.V))
