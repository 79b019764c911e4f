"""Global optima for single-antenna users without leakage, from second-order cone programs in cvxpy."""

import cvxpy as cp
import numpy as np


class ConeProgram:
    """The least load on the power limits at which K users reach given SINRs, compiled once for H [K, N] and noise 1."""

    def __init__(self, users: int, transmit: int, aps: int = 1) -> None:
        self.own, self.all = cp.Parameter((users, 2 * transmit)), cp.Parameter((2 * users, 2 * transmit))
        V, self.amplitude = cp.Variable((2 * transmit, users)), cp.Variable()
        heard = self.all @ V
        constraints = [
            cp.norm(cp.hstack([heard[k], heard[users + k], 1])) <= self.own[k] @ V[:, k] for k in range(users)
        ]
        for antennas in np.arange(transmit).reshape(aps, -1):
            constraints.append(cp.norm(V[np.r_[antennas, transmit + antennas]], "fro") <= self.amplitude)
        self.problem = cp.Problem(cp.Minimize(self.amplitude), constraints)

    def least_power(self, H: np.ndarray, rates: np.ndarray) -> float:
        """Of the fullest AP, for `rates` [K] in bit/s/Hz; infinite if none is enough."""
        stacked = np.block([[H.real, -H.imag], [H.imag, H.real]]).astype(float)
        self.all.value, self.own.value = stacked, stacked[: len(H)] * np.sqrt(1 + 1 / (2**rates - 1))[:, None]
        try:
            self.problem.solve("CLARABEL")
        except cp.SolverError:  # at the edge of feasibility
            return np.inf
        return np.inf if self.amplitude.value is None else float(self.amplitude.value) ** 2

    def max_min(self, H: np.ndarray, limit: float, tolerance: float = 1e-4) -> float:
        """The highest common rate with that `limit` on each AP, by bisection to a relative `tolerance`."""
        low, high = 0.0, float(np.log2(1 + limit * (abs(H).sum(1) ** 2).min()))
        while high - low > tolerance * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self.least_power(H, np.full(len(H), middle)) <= limit else (low, middle)
        return low
