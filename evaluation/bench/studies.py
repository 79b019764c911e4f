"""What the benchmark measures, with the target of each figure."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import seclm_torch as seclm
from seclm_torch.support.tensors import unstack

from .. import measure
from .cold_start import cold_start
from .constraints import constraints, sensing_in_a_network
from .defaults import defaults
from .internals import kernel, launches
from .learned import learned
from .network import estimates, growth, listeners, network
from .options import fairness, threats
from .session import Session, Timing, Workload, fewest_iterations

BATCH = 8192


def backends(session: Session) -> None:
    """The two back ends at the paper's size, on one thread and on all."""
    work, fused = session.workload(4, 2, 8, BATCH), {}
    for threads in sorted({1, session.threads}):
        fused[threads] = session.ours("fused", work, threads=threads, backend="fused")
        plain = session.ours("torch", work, threads=threads, backend="torch")
        session.require(f"torch / fused on {threads} thread(s)", plain.seconds / fused[threads].seconds, ">=", 20)
    if session.threads > 1:
        two = fused.get(2) or session.ours("fused", work, threads=2, backend="fused")
        session.require("one thread / two", fused[1].seconds / two.seconds, ">=", 1.7)
    session.time("fused, default settings", work, partial(seclm.solve, work.H, backend="fused"), None)


def sionna(session: Session) -> None:
    """Its closed-form precoder, timed in turn with ours so that both meet the same load."""
    if not find_spec("sionna"):
        print("sionna: skipped, since the extra is not installed", file=sys.stderr)
        return
    from sionna.phy.mimo import rzf_precoding_matrix

    work = session.workload(4, 2, 8, BATCH)
    sionnas = partial(rzf_precoding_matrix, work.H.flatten(1, 2), alpha=8.0)
    session.note("% of best known, Sionna's RZF", 100 * work.share(unstack(sionnas(), 4)))
    theirs, ours = _in_turn(session, sionnas, _fewest(work, BATCH))
    session.note("us per instance, Sionna's RZF", 1e6 * theirs / len(work.H))
    session.require("fused / Sionna's RZF", ours / theirs, "<=", 1)


def peers(session: Session) -> None:
    """Outside solvers as they come or, with none, 100 iterations of our sum-rate baseline."""
    for N, goal in ((8, 200), (32, 1000)):
        work = session.workload(4, 2, N, BATCH)
        fused, part = session.ours("fused", work, backend="fused"), work.first(min(session.outside_batch, len(work.H)))
        rivals = [session.time(name, part, partial(solver, part.H), None) for name, solver in session.outside.items()]
        for rival in rivals or [_srm(session, part)]:
            session.require(f"{rival.solver} / fused at N={N}", rival.seconds / fused.seconds, ">=", goal)


def paper(session: Session) -> None:
    """The paper's solvers. The SDP runs on a few instances, since its time per instance doesn't fall with more."""
    work = session.workload(4, 2, 8, BATCH)
    fused = session.ours("fused", work, backend="fused")
    fp = session.ours("fp-ccp", work.first(len(work.H) // 8), method="fp-ccp")
    sdp = session.ours("sdp", work.first(1 if session.quick else 16), method="sdp")
    session.require("sdp / fused", sdp.seconds / fused.seconds, ">=", 10_000)
    session.require("sdp / fp-ccp", sdp.seconds / fp.seconds, ">=", 100)


def antennas(session: Session) -> None:
    sizes = (32, 128) if session.quick else (32, 128, 512, 2048, 4096)
    timings = [session.ours("fused", session.workload(4, 2, N, 1024), backend="fused") for N in sizes]
    first = timings[0]
    for what, cost in (("time", lambda t: t.seconds / t.N), ("peak memory", lambda t: max(t.peak_bytes, 1) / t.N)):
        session.require(
            f"{what} per antenna: the largest / at N=32", max(map(cost, timings[1:])) / cost(first), "<=", 1
        )


def large(session: Session) -> None:
    for K, M, N, count in ((16, 2, 64, 512), (64, 1, 1024, 128)):
        work = session.workload(K, M, N, count)
        fused = session.ours("fused", work, backend="fused")
        default = session.time("fused, default settings", work, partial(seclm.solve, work.H, backend="fused"), None)
        srm = _srm(session, work)
        session.require(f"srm / fused at K={K}, N={N}", srm.seconds / fused.seconds, ">=", 10)
        session.note("the same with default settings", srm.seconds / default.seconds)
        session.require(f"peak GB at K={K}, N={N}", fused.peak_bytes / 1e9, "<=", 2)


def batch(session: Session) -> None:
    work = session.workload(4, 2, 8, BATCH)
    small, tenfold = (session.ours("fused", work.first(n * len(work.H)), backend="fused") for n in (1, 10))
    session.require("time, ten times the batch", 10 * tenfold.seconds / small.seconds, "<=", 11)
    few = work.first(len(work.H) // 32)
    settings: dict[str, list[Any]] = {
        "": [_fewest(work, len(each.H)) for each in (few, work)],
        ", default settings": [partial(seclm.solve, each.H) for each in (few, work)],
    }
    for label, calls in settings.items():
        brief, long = _in_turn(session, *calls)
        session.note(f"us per instance at batch {len(few.H)}{label}", 1e6 * brief / len(few.H))
        session.require(f"per instance, batch {len(few.H)} / {len(work.H)}{label}", 32 * brief / long, "<=", 1.5)
    for timing in (small, tenfold):
        session.note(f"working MB at batch {timing.batch}", (timing.peak_bytes - timing.result_bytes) / 1e6)


def single(session: Session) -> None:
    """One instance, with the iterations that the batch needs."""
    work = session.workload(4, 2, 8, BATCH)
    iterations = session.ours("fused", work, backend="fused").iterations
    session.timings.pop()
    fused, plain = (session.ours(name, work.first(1), iterations, backend=name) for name in ("fused", "torch"))
    session.require("torch / fused for one instance", plain.seconds / fused.seconds, ">=", 10)


def startup(session: Session) -> None:
    def python(*arguments: str) -> str:
        return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stderr

    def seconds(statement: str) -> float:
        return measure.best_time(partial(python, "-c", statement), 1 if session.quick else 7)

    imports = python("-X", "importtime", "-m", "seclm_torch", "--help").splitlines()
    session.require("torch imports by seclm --help", sum(line.endswith(" torch") for line in imports), "<=", 0)
    reference = seconds("import torch")
    for statement in ("import seclm_torch", "from seclm_torch import solve"):
        session.require(f"{statement} / import torch", seconds(statement) / reference, "<=", 1.2)


def _fewest(work: Workload, count: int) -> Callable[[], object]:
    """A call on the first instances, with the iterations that all need."""
    options: dict[str, Any] = {"starts": 1, "backend": "fused"}
    return partial(seclm.solve, work.H[:count], max_iterations=fewest_iterations(work, options), **options)


def _in_turn(session: Session, *calls: Callable[[], object]) -> list[float]:
    """Each call's best time over many short runs of it."""
    with measure.threads(session.threads):
        rounds = [[measure.best_time(call, 8) for call in calls] for _ in range(1 if session.quick else 15)]
    return [min(times) for times in zip(*rounds, strict=True)]


def _srm(session: Session, work: Workload) -> Timing:
    return session.ours("srm", work, 100, method="srm", tolerance=0.0)


STUDIES: dict[str, Callable[[Session], None]] = {
    study.__name__: study
    for study in (
        backends,
        sionna,
        peers,
        paper,
        defaults,
        learned,
        antennas,
        large,
        network,
        growth,
        estimates,
        listeners,
        threats,
        fairness,
        constraints,
        sensing_in_a_network,
        batch,
        single,
        startup,
        cold_start,
        kernel,
        launches,
    )
}
