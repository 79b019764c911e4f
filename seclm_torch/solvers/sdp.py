"""The semidefinite programming (SDP) baseline: one convex program in F_k = V_k V_k^H per iteration and instance."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError, import_extra
from ..model.power import PowerLimits
from ..model.problem import Problem
from ..support import checks, decompositions
from ..support.tensors import in_precision, select, stack
from . import loop, quadratic_transform
from .protocol import Solver, State, or_silence
from .sdp_program import Subproblem, check_solvable, solve_subproblem
from .settings import check_count, check_switches
from .srm import SRM
from .update import largest_change

PROGRESS = 1e-4  # the relative rise of the best objective that renews the patience


@dataclass(frozen=True, kw_only=True)
class _State(State):
    """V is the best point so far, and not always the iterate."""

    root: Tensor  # [B, K, N, any] in double: the iterate is F = root root^H, of any rank
    stalled: Tensor  # [B] iterations since the best objective last rose


@dataclass(frozen=True, kw_only=True)
class SDP(Solver[Problem, _State]):
    """The paper's Algorithm 1, through cvxpy on the CPU. Needs the "sdp" extra.

    `counts["dropped_ppm"]` is the power outside the top d eigenvectors of the F_k, in millionths of the limit.

    Attributes:
        max_iterations: convex programs per instance.
        tolerance: it stops when no F_k changes by this much, in Frobenius norm at power 1.
        patience: it also stops after this many iterations without a better result, since the worst eavesdroppers can
            alternate for ever.
        sum_rate_start: begin from the `SRM` solution reached from the start, as the paper does, where that is better.
        solver: an installed cvxpy solver with semidefinite and exponential cones, such as "SCS" or "MOSEK".
        solver_options: keywords for that solver.
        workers: instances solved at once, in threads; `torch.get_num_threads()` by default.

    Example:
        seclm.solve(H, method=seclm.SDP(solver="SCS", solver_options={"eps": 1e-6}))
    """

    max_iterations: int = 30
    tolerance: float = 1e-3
    patience: int = 5
    sum_rate_start: bool = True
    solver: str = "CLARABEL"
    solver_options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    workers: int | None = None

    name: ClassVar[str] = "sdp"
    options: ClassVar[frozenset[str]] = frozenset({"ap_power", "weights", "leakage_weight"})
    counters: ClassVar[tuple[str, ...]] = ("sdp", "dropped_ppm")
    check_every: ClassVar[int] = 1
    max_chunk: ClassVar[int] = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switches(self)
        check_count("patience", self.patience)
        if self.workers is not None:
            checks.integer("workers", self.workers, 1)
        if not isinstance(self.solver, str):
            raise InputError(f"solver must be the name of a cvxpy solver, but is {self.solver!r}")
        if not isinstance(self.solver_options, Mapping):
            raise InputError(f"solver_options must be a dict, but is {self.solver_options!r}")

    @property
    def _reduces(self) -> bool:
        return True

    def init(self, problem: Problem, V: Tensor) -> _State:
        if self.max_iterations:
            _, users, antennas, transmit = problem.H.shape
            check_solvable(users, antennas, transmit, self.solver.upper())
        value = problem.value(V)
        zeros = torch.zeros_like(value, dtype=torch.int64)
        counts = dict.fromkeys(self.counters, zeros)
        root = V.to(torch.complex128)
        return _State(V=V, value=value, converged=zeros.bool(), counts=counts, root=root, stalled=zeros)

    def step(self, problem: Problem, state: _State, iteration: int) -> _State:
        exact = in_precision(problem, torch.complex128)
        if iteration == 0 and self.sum_rate_start:
            state = _offer(problem, state, _sum_rate_start(exact, state.root))
        F = torch.from_numpy(self._solve_all(_subproblems(exact, state.root))).to(problem.H.device)
        powers, directions = decompositions.eigh(F.nan_to_num(0, 0, 0))
        offered = _offer(problem, state, (directions * powers.clamp(min=0).sqrt()[:, :, None]).flip(3))
        stalled = (state.stalled + 1) * (offered.value <= state.value + PROGRESS * state.value.abs())
        settled = largest_change(stack(F), stack(state.root @ state.root.mH), F.shape[1]) < self.tolerance
        return replace(
            offered,
            failed=~F.isfinite().flatten(1).all(1),
            converged=settled | (stalled >= self.patience),
            counts={**offered.counts, "sdp": state.counts["sdp"] + 1},
            stalled=stalled,
        )

    def _solve_all(self, subproblems: list[Subproblem]) -> np.ndarray:
        joblib = import_extra("joblib", "sdp")
        workers = min(self.workers or torch.get_num_threads(), len(subproblems))
        solver, options = self.solver.upper(), dict(self.solver_options)
        jobs = (joblib.delayed(solve_subproblem)(each, solver, options) for each in subproblems)
        return np.stack(joblib.Parallel(workers, prefer="threads")(jobs))


def _offer(problem: Problem, state: _State, root: Tensor) -> _State:
    """Move to F = root root^H. Its first d columns, the strongest, become the result if they are the best so far."""
    streams = problem.streams
    V = problem.feasible(torch.nn.functional.pad(root, (0, streams))[..., :streams].to(problem.H.dtype))
    V, value = or_silence(problem.utility, V, problem.value(V))
    dropped = root[..., streams:].abs().square().sum((1, 2, 3)) / len(problem.limits)
    moved = replace(state, root=root)
    counts = {**state.counts, "dropped_ppm": (1e6 * dropped).round().long()}
    return select(value > state.value, replace(moved, V=V, value=value, counts=counts), moved)


def _sum_rate_start(problem: Problem, V: Tensor) -> Tensor:
    """The sum-rate solution reached from V [B, K, N, d], unless V itself is better."""
    total, sum_rate = PowerLimits((V.shape[2],)), replace(problem.utility, leakage_weight=0.0)
    pooled = replace(problem, H=problem.H * len(problem.limits) ** 0.5, limits=total, utility=sum_rate)
    reached = problem.limits.full_power(loop.run(SRM(), pooled, pooled.limits.full_power(V)).V)
    return select(problem.value(reached) > problem.value(V), reached, V)


def _subproblems(problem: Problem, root: Tensor) -> list[Subproblem]:
    """Each instance's program at F = root root^H: the worst eavesdroppers are held, and every logdet E linearised."""
    H, users = problem.H, problem.users
    expansion = quadratic_transform.auxiliaries(H, root)
    worst = quadratic_transform.eavesdropper_shares(expansion)
    others = 1 - torch.eye(users, dtype=worst.dtype, device=H.device)
    penalties = problem.utility.leakage_weight * problem.utility.weights
    multiplicity = problem.utility.weights + (worst * penalties[:, None]).sum(2)  # of each receiver's logdet E
    slopes = H.mH @ expansion.interference_inverse @ H * multiplicity[..., None, None]
    columns = [
        torch.cat([H, torch.einsum("bek,bemn->bkmn", worst.to(H.dtype), H)], 1),
        torch.cat([torch.ones_like(worst), others - worst.mT], 1),
        torch.cat([problem.utility.weights, penalties], 1),
        torch.einsum("ke,beij->bkij", others.to(H.dtype), slopes),
        root @ root.mH,
        torch.nn.functional.one_hot(problem.limits.group_of_antenna(H.device)).to(worst.dtype).expand(len(H), -1, -1),
    ]
    return [Subproblem(*row) for row in zip(*(column.numpy(force=True) for column in columns), strict=True)]
