"""Where each back end spends its time."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

import seclm_torch as seclm
from seclm_torch.engines.choice import Engines
from seclm_torch.engines.fused import compiler
from seclm_torch.engines.fused.launch import Launcher, Workspace, address
from seclm_torch.engines.fused.whole_solve import WholeRun
from seclm_torch.planning.calls import checked_call

from .. import measure
from .session import Session, fewest_iterations

_STAGES = {  # those that no other calls, but for the evaluations in the search
    "read_block": "layout and reduction",
    "reduce": "layout and reduction",
    "form_mmse": "search and start",
    "search": "search and start",
    "evaluate": "objective",
    "differentiate": "gradient",
    "follow_limits": "gradient",
    "weigh_point": "preconditioner",
    "factorise_inverse": "preconditioner",
    "apply_inverse": "preconditioner",
    "unwind_pairs": "L-BFGS",
    "propose": "L-BFGS",
    "accept": "L-BFGS",
    "settle": "L-BFGS",
    "to_level": "L-BFGS",
    "offer": "L-BFGS",
    "move_on": "refilling lanes",
    "exchange_jobs": "refilling lanes",
    "expand": "results and final rates",
    "score": "results and final rates",
}
_SEARCH_EVALUATIONS = 2  # of MMSE and of the best set


def kernel(session: Session) -> None:
    """One thread, one chunk of the paper's size."""
    work = session.workload(4, 2, 8, 8192)
    iterations = fewest_iterations(work, {"starts": 1, "backend": "fused"})
    given = {"method": "quasi-newton", "max_iterations": iterations, "starts": 1, "backend": "fused"}
    task = checked_call(work.H[:1024], None, given)[0]
    inputs, (route,), out = task.inputs, task.routes, task.design.allocate(task.inputs, task.plan)
    with measure.threads(1):
        backend = WholeRun(inputs, route, Engines(inputs, task.plan).choose(inputs, route), out, Workspace())
        inside = measure.best_time(lambda: backend.solve_chunk(0, len(backend.route.instances)), 50) / len(inputs.H)
        whole = measure.best_time(lambda: seclm.solve(work.H, max_iterations=iterations, starts=1), 10) / len(work.H)
        matrix = torch.ones(1024, 1024)
        matmul = 2 * len(matrix) ** 3 / measure.best_time(lambda: matrix @ matrix, 20)
    session.note("% of the call outside the kernel", 100 * (1 - inside / whole))

    backend.launch = Launcher(
        compiler.load(replace(backend.launch.shape, profiled=True), compiler.LEVELS[-1]), 1, Workspace()
    )
    profile = np.min([_profile(backend) for _ in range(20)], axis=0)
    cycles, calls = (dict(zip(backend.launch.kernel.stages, column, strict=True)) for column in profile.T)
    blocks = len(inputs.H) // backend.launch.shape.lanes
    cycles["search"] -= cycles["evaluate"] * _SEARCH_EVALUATIONS * blocks // calls["evaluate"]
    for part in dict.fromkeys(_STAGES.values()):
        spent = sum(count for stage, count in cycles.items() if _STAGES.get(stage) == part)
        session.note(f"% of the kernel in {part}", 100 * spent / sum(cycles.get(stage, 0) for stage in _STAGES))

    # Only the 8 x 8 x 8 complex products count, each stage having one: everything else is treated as overhead.
    products = sum(calls[stage] for stage in ("evaluate", "differentiate", "apply_inverse", "factorise_inverse"))
    achieved = products * backend.launch.shape.lanes * 8 * 8**3 / (inside * len(inputs.H))
    session.note("matrix-multiply GFLOP/s of one thread", matmul / 1e9)
    session.note("% of that rate, in the kernel's products", 100 * achieved / matmul)

    backend.arguments["max_iterations"] = seclm.QuasiNewton().max_iterations
    steps = _profile(backend)[backend.launch.kernel.stages.index("accept"), 1] * backend.launch.shape.lanes
    session.note("% of lanes idle at default settings", 100 * (1 - int(out.iterations.sum()) / steps))


def _profile(backend: WholeRun) -> np.ndarray:
    """[stages, 2]: the cycles and calls of each."""
    profile = np.zeros((len(backend.launch.kernel.stages), 2), np.int64)
    backend.arguments["profile"] = address(profile)
    backend.solve_chunk(0, len(backend.route.instances))
    return profile


def launches(session: Session) -> None:
    """What a GPU would be asked to do per iteration of the torch back end."""
    H = session.workload(4, 2, 8, 8192).H[:64]
    solve = partial(seclm.solve, H, backend="torch", init="mmse", tolerance=0.0)
    short, long = (measure.count_operations(partial(solve, max_iterations=limit)) for limit in (5, 15))
    session.note("tensor operations per step", (long.launches - short.launches) / 10)
    session.note("host synchronisations per step", (long.synchronisations - short.synchronisations) / 10)
