"""The plan for the beams alone, under a surface that is held."""

from ..model.inputs import Inputs
from ..planning.plan import Plan, make_plan
from ..solvers.quasi_newton import QuasiNewton


def plan_of_beams(equivalent: Inputs, joint: Plan, of_tolerance: float = 1.0) -> Plan:
    """That of a default `solve`, with the `joint` plan's limit on steps and that share of its tolerance."""
    solver = QuasiNewton(max_iterations=joint.solver.max_iterations, tolerance=joint.solver.tolerance * of_tolerance)
    return make_plan(solver, equivalent, (len(equivalent.H),), {"backend": joint.backend})
