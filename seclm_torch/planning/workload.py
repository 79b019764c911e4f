"""Refusing an instance that would keep a CPU busy for hours, or deaf to Ctrl-C."""

from ..errors import InputError
from ..model.inputs import Inputs
from ..model.power import MANY_POOLS
from ..support.sizes import MOST_AT_ONCE, MOST_IN_ALL
from .plan import Plan


def check_workload(inputs: Inputs, plan: Plan) -> None:
    """By a rough count of the floating-point operations that one instance takes."""
    solver, (_, users, _, transmit) = plan.solver, inputs.H.shape
    rows, slots = inputs.extent(folded=solver.folds)
    antennas, reduces = inputs.receiver_shape[1], solver._reduces or solver.closed_form
    dimensions = min(transmit, rows * len(inputs.limits)) if reduces and len(inputs.limits) <= MANY_POOLS else transmit
    draws = 1 if solver.closed_form else inputs.design_draws
    dimensions, slots = dimensions if draws == 1 else transmit, slots * draws
    if inputs.serving is None or inputs.senders > users:
        linear, factored = (
            rows * dimensions * inputs.senders * inputs.streams * draws,
            min(dimensions, 2 * rows if solver.folds else dimensions),
        )
        reduction = rows * transmit * min(rows, transmit)
    else:
        size = inputs.cluster_size
        linear, factored, reduction = (
            users * rows * size * (min(rows, size) // 4 + (draws - 1) * inputs.streams),
            0,
            users * rows * size * min(rows, size),
        )
    step = 8 * (4 * linear + factored**3 / 4 + slots * (3 * antennas + users / 2))
    largest = 8 * max(reduction, linear, slots * antennas, factored**3 / 3) * solver.largest_call
    total = (
        8 * reduction
        + step * plan.starts * (1 + min(solver.max_iterations, solver.usual_iterations)) * solver.step_cost
    )
    total += plan.proposals.operations(*inputs.H.shape[1:]) if plan.proposals else 0
    if inputs.H.device.type == "cpu" and (largest > MOST_AT_ONCE or total > MOST_IN_ALL):
        raise InputError(
            f"one instance with K, M, N = {list(inputs.H.shape[1:])} is too large for method {solver.name!r} on a CPU: "
            f"it would take about {total:.0e} operations. Use fewer users, antennas, starts or iterations, or a GPU"
        )
