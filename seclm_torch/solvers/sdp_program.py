"""The convex program of one SDP iteration, in NumPy and cvxpy, compiled once per shape unless it is large.

    maximise    sum_i weight_i logdet(I + sum_j heard[i, j] H_i F_j H_i^H) - sum_j tr(cost_j F_j)
    subject to  F_j PSD, and a power of at most 1 on every group of antennas

cvxpy recompiles for complex parameters, so everything is real here: a Hermitian n x n matrix A has the n^2
coordinates Re A + Im A, which keep inner products, and enters a cone as [[Re A, -Im A], [Im A, Re A]].
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError, import_extra, unknown

_COMPILING = threading.Lock()  # cvxpy compiles with global state
# Compiling once takes memory for parameters x variables. Past this, a solve dwarfs the time to compile afresh.
_MAX_COMPILED_ENTRIES = 4e6
_MAX_WORK = 5e10  # about two minutes for one program, of which an instance needs 10 to 30

# The iterations need five digits, not the default eight, and instances already run side by side.
_FAST_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {
        "tol_gap_abs": 1e-5,
        "tol_gap_rel": 1e-5,
        "tol_feas": 1e-6,
        "iterative_refinement_enable": False,
        "max_threads": 1,
    }
}


@dataclass(frozen=True)
class Subproblem:
    """One instance's data, for J log-determinants."""

    H: np.ndarray  # [J, M, N] the receiver of each
    heard: np.ndarray  # [J, K] 1 for the users in its covariance
    weights: np.ndarray  # [J]
    cost: np.ndarray  # [K, N, N]
    F: np.ndarray  # [K, N, N] the previous iterate, which only sets the scaling
    membership: np.ndarray  # [N, L] 1 where an antenna belongs to a group


def check_solvable(users: int, antennas: int, transmit: int, solver: str) -> None:
    """Refuse a solver that isn't installed, and a size that an interior-point method would not finish."""
    # Each cone is a dense block to factorise, and the covariances couple all the blocks.
    cones = transmit * (2 * transmit + 1), 2 * antennas * (4 * antennas + 1)
    work = users * (cones[0] ** 3 + 2 * cones[1] ** 3 + 30 * (2 * users * antennas**2 * transmit) ** 2)
    if work > _MAX_WORK:
        raise InputError(
            f"method 'sdp' is too slow for K = {users}, M = {antennas} and {transmit} transmit dimensions: "
            "one instance would take from half an hour to years; use 'quasi-newton' or 'fp-ccp'"
        )
    if solver not in _installed_solvers():
        raise unknown("installed cvxpy solver", solver, _installed_solvers())


def solve_subproblem(data: Subproblem, solver: str, options: dict[str, Any]) -> np.ndarray:
    """The optimal F [K, N, N], or NaN if the solver fails. Safe to call from several threads."""
    with _borrowed((*data.H.shape, len(data.F), data.membership.shape[1]), solver) as program:
        # Sharing the channel's spread of gains between signals and nulls (1/4) halves the solver's steps. Where that
        # fails, as at very high SNR, scaling it all away (1/2) with the solver's own careful settings may succeed.
        F = program.solve(data, 1 / 4, _FAST_OPTIONS.get(solver, {}) | options)
        return program.solve(data, 1 / 2, options) if np.isnan(F).any() else F


class _Program:
    def __init__(self, shape: tuple[int, ...], solver: str) -> None:
        self.cvxpy = cp = import_extra("cvxpy", "sdp")
        terms, antennas, transmit, users, groups = shape
        self.solver = solver
        self.F = cp.Variable((transmit**2, users))
        self.maps = cp.Parameter((terms * antennas**2, transmit**2))
        self.heard, self.noise = cp.Parameter((terms * antennas**2, users)), cp.Parameter(terms * antennas**2)
        self.weights, self.cost = cp.Parameter(terms), cp.Parameter(self.F.shape)
        self.power = cp.Parameter((groups, transmit**2))
        # Naming the received powers keeps the parameters few: cvxpy's memory grows fast with their number.
        received, logdets = cp.Variable(self.heard.shape), cp.Variable(terms)
        covariances = cp.sum(cp.multiply(self.heard, received), axis=1) + self.noise
        constraints = [
            received == self.maps @ self.F,
            self.power @ cp.sum(self.F, axis=1) <= 1,
            *(self._embed(self.F[:, user], transmit) >> 0 for user in range(users)),
        ]
        for term in range(terms):
            covariance = self._embed(covariances[term * antennas**2 : (term + 1) * antennas**2], antennas)
            constraints.append(2 * logdets[term] <= cp.log_det(covariance))  # the embedding squares a determinant
        gain = self.weights @ logdets - cp.sum(cp.multiply(self.cost, self.F))
        self.problem = cp.Problem(cp.Maximize(gain), constraints)
        self.recompiles = self.maps.size * (self.F.size + received.size) > _MAX_COMPILED_ENTRIES

    def solve(self, data: Subproblem, equalising: float, options: dict[str, Any]) -> np.ndarray:
        # The variables are G with F = P G P^H, and each covariance is whitened by its last value. That changes no
        # optimum, but conditions the program.
        rows = data.H[: len(data.F)].reshape(-1, data.H.shape[2])
        P = _power(np.eye(rows.shape[1]) + _adjoint(rows) @ rows, -equalising)
        heard = data.H @ np.tensordot(data.heard, data.F, 1) @ _adjoint(data.H)
        whiten = _power(np.eye(heard.shape[1]) + heard, -1 / 2)
        self.maps.value = np.concatenate([_congruence(channel) for channel in whiten @ data.H @ P])
        self.heard.value = data.heard.repeat(heard.shape[1] ** 2, 0)
        self.noise.value = _coordinates(whiten @ whiten).ravel()
        self.weights.value = data.weights
        self.cost.value = _coordinates(P @ data.cost @ P).T
        self.power.value = _coordinates(P * data.membership.T[:, None] @ P)
        return P @ _hermitian(self._optimum(options).T.reshape(data.F.shape)) @ P

    def _optimum(self, options: dict[str, Any]) -> np.ndarray:
        """cvxpy's solve in its three stages, so that only the first holds the lock and no warning is raised."""
        try:
            with _COMPILING:
                matrices, chain, inverse = self.problem.get_problem_data(
                    self.solver, ignore_dpp=self.recompiles, solver_opts=dict(options)
                )
        except self.cvxpy.SolverError:
            raise InputError(f"solver {self.solver!r} lacks the semidefinite or exponential cone") from None
        failure = np.full(self.F.shape, np.nan)
        try:
            solution = chain.invert(chain.solve_via_data(self.problem, matrices, solver_opts=dict(options)), inverse)
        except TypeError as error:
            raise InputError(f"solver {self.solver!r} refuses solver_options: {error}") from None
        except BaseException as error:
            # Clarabel reports some numerical failures as a Rust panic, which has no class to import.
            if isinstance(error, self.cvxpy.SolverError) or type(error).__name__ == "PanicException":
                return failure
            raise
        return solution.primal_vars[self.F.id] if solution.status in ("optimal", "optimal_inaccurate") else failure

    def _embed(self, coordinates: Any, size: int) -> Any:
        square = self.cvxpy.reshape(coordinates, (size, size), order="C")
        real, imaginary = (square + square.T) / 2, (square - square.T) / 2
        return self.cvxpy.bmat([[real, -imaginary], [imaginary, real]])


@contextmanager
def _borrowed(shape: tuple[int, ...], solver: str) -> Iterator[_Program]:
    """A compiled program that no other thread is using."""
    with _COMPILING:
        idle = _idle_programs(shape, solver)
        program = idle.pop() if idle else _Program(shape, solver)
    yield program
    idle.append(program)


@lru_cache(maxsize=8)
def _idle_programs(shape: tuple[int, ...], solver: str) -> list[_Program]:
    return []


@lru_cache(maxsize=1)
def _installed_solvers() -> list[str]:
    return import_extra("cvxpy", "sdp").installed_solvers()


def _coordinates(A: np.ndarray) -> np.ndarray:
    """Hermitian [..., n, n] as real [..., n^2]."""
    return (A.real + A.imag).reshape(*A.shape[:-2], -1)


def _hermitian(square: np.ndarray) -> np.ndarray:
    """The Hermitian matrices whose coordinates are laid out as real [..., n, n]."""
    return ((1 + 1j) * square + (1 - 1j) * square.swapaxes(-1, -2)) / 2


def _congruence(H: np.ndarray) -> np.ndarray:
    """[M^2, N^2]: the map from the coordinates of F to those of H F H^H."""
    outer = np.einsum("ai,bj->abij", H, H.conj())
    return (outer.real + outer.swapaxes(2, 3).imag).reshape(len(H) ** 2, -1)


def _power(A: np.ndarray, exponent: float) -> np.ndarray:
    """A^exponent for matrices of the form I + PSD."""
    values, vectors = np.linalg.eigh(A)
    return vectors * values.clip(min=1)[..., None, :] ** exponent @ _adjoint(vectors)


def _adjoint(A: np.ndarray) -> np.ndarray:
    return A.conj().swapaxes(-1, -2)
