"""How the solve of one instance ended."""

from enum import IntEnum


class Status(IntEnum):
    """How the solve of an instance ended. The codes are stored in result files, so the numbers never change.

    Example:
        converged = solution[solution.status == seclm.Status.CONVERGED]
    """

    CONVERGED = 0
    MAX_ITERATIONS = 1
    INVALID_INPUT = 2
    SOLVER_FAILED = 3
    INFEASIBLE = 4

    @property
    def message(self) -> str:
        return {
            Status.CONVERGED: "the stopping rule was met",
            Status.MAX_ITERATIONS: "the iteration limit came first; the result is feasible but may improve",
            Status.INVALID_INPUT: "the input holds NaN, Inf or an absurd gain; beamformers are zero and rates NaN",
            Status.SOLVER_FAILED: "a step failed; the result is the best feasible point before it",
            Status.INFEASIBLE: "no point was found that meets the constraints; the result is the nearest",
        }[self]
