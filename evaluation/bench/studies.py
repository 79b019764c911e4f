"""What the benchmark measures, with the target of each figure."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial

import seclm_torch as seclm

from .. import measure
from .internals import kernel, launches
from .network import growth, listeners, network
from .options import fairness, threats
from .session import Session, Timing, Workload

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


def _srm(session: Session, work: Workload) -> Timing:
    return session.ours("srm", work, 100, method="srm", tolerance=0.0)


STUDIES: dict[str, Callable[[Session], None]] = {
    study.__name__: study
    for study in (
        backends,
        peers,
        paper,
        antennas,
        large,
        network,
        growth,
        listeners,
        threats,
        fairness,
        batch,
        single,
        startup,
        kernel,
        launches,
    )
}
