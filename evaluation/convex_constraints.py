"""Convex optima under limits on received power, for single-antenna users without leakage and a noise of 1."""

import cvxpy as cp
import numpy as np


def max_min_under_interference_limits(H: np.ndarray, G: np.ndarray, at_most: float, tolerance: float = 1e-4) -> float:
    """The highest common rate of the users H [K, N] at power 1, by bisection over a second-order cone program."""
    V, load, root = cp.Variable(H.shape[::-1], complex=True), cp.Variable(), cp.Parameter(nonneg=True)
    constraints = [cp.norm(V, "fro") <= load, *(cp.norm(g @ V) <= load * at_most**0.5 for g in G)]
    constraints += [cp.norm(cp.hstack([h @ V, 1])) <= root * cp.real(h @ V[:, k]) for k, h in enumerate(H)]
    problem, low, high = cp.Problem(cp.Minimize(load), constraints), 0.0, float(np.log2(1 + (abs(H) ** 2).sum(1).min()))
    while high - low > tolerance * high:
        middle = (low + high) / 2
        root.value = (1 + 1 / (2**middle - 1)) ** 0.5
        try:
            reached = problem.solve("CLARABEL") <= 1
        except cp.SolverError:  # at the edge of feasibility
            reached = False
        low, high = (middle, high) if reached else (low, middle)
    return low


def least_power_with_sensing(H: np.ndarray, rate: float, target: np.ndarray, at_least: float) -> float:
    """By the semidefinite relaxation, which is tight for one `target` [N] (Huang and Palomar, 2010)."""
    covariances = [cp.Variable((H.shape[1],) * 2, hermitian=True) for _ in H]
    total = cp.sum(covariances)

    def heard(h: np.ndarray, covariance: cp.Expression) -> cp.Expression:
        return cp.real(h @ covariance @ h.conj())

    constraints = [heard(target, total) >= at_least, *(each >> 0 for each in covariances)]
    constraints += [
        heard(h, own) * (1 + 1 / (2**rate - 1)) >= heard(h, total) + 1 for h, own in zip(H, covariances, strict=True)
    ]
    return float(cp.Problem(cp.Minimize(cp.real(cp.trace(total))), constraints).solve("CLARABEL"))
