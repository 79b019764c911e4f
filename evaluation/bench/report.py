"""The benchmark's tables and plot."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from seclm_torch import plots
from seclm_torch.sweeps.tables import as_table, write_csv

from ..markdown import print_table
from .session import SHARE, SNR_DB, Session, Timing


def publish(session: Session, folder: Path) -> None:
    if session.timings:
        print(f"complex64 at {SNR_DB} dB; the whole call, with the fewest iterations that reach {SHARE:.1%}\n")
        header = ["Study", "Solver", "K, M, N", "Batch", "Threads", "Iterations", "Share", "µs per instance", "Peak MB"]
        print_table(header, [_cells(timing) for timing in session.timings])
        write_csv(folder / "timings.csv", [as_table([asdict(timing) for timing in session.timings])])
        print(f"plot: {_plot(session.timings, folder / 'bench')}\n")
    verdicts = {True: "met", False: "MISSED", None: ""}
    rows = [
        {"study": t.study, "measure": t.measure, "value": t.value, "target": t.goal, "result": verdicts[t.met]}
        for t in session.targets
    ]
    print_table(
        [key.capitalize() for key in rows[0]], [(row | {"value": _figure(row["value"])}).values() for row in rows]
    )
    write_csv(folder / "targets.csv", [as_table(rows)])


def _figure(value: Any) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _cells(t: Timing) -> list[object]:
    iterations = "own" if t.iterations is None else t.iterations
    setting = [t.study, t.solver, f"{t.K}, {t.M}, {t.N}", t.batch, t.threads, iterations]
    return [*setting, f"{t.share:.2%}", _figure(1e6 * t.seconds), _figure(t.peak_bytes / 1e6)]


def _plot(timings: list[Timing], stem: Path) -> Path:
    """Time and memory side by side, one bar per distinct measurement."""
    bars: dict[str, Timing] = {}
    for t in timings:
        bars.setdefault(plots.plain(f"{t.solver}: K={t.K}, N={t.N}, batch {t.batch}, {t.threads} thr."), t)
    canvas, (time, memory) = plots.figure(1, 2, panel=(5.6, 1 + 0.24 * len(bars)), sharey=True)
    colours = ["#0072B2" if t.solver.startswith("fused") else "0.7" for t in bars.values()]
    drawn = time.barh(list(bars), [1e6 * t.seconds for t in bars.values()], color=colours, log=True)
    time.bar_label(drawn, [f"{t.share:.1%}" for t in bars.values()], padding=3, fontsize=8)
    time.set(xlabel="Time per instance (µs) and share")
    memory.barh(list(bars), [t.peak_bytes / 1e6 for t in bars.values()], color=colours, log=True)
    memory.set(xlabel="Peak memory (MB)", xlim=(0.1, None))
    time.set_ylim(len(bars) - 0.4, -0.6)
    time.set_xlim(1, 10e6 * max(t.seconds for t in timings))
    return plots.save(canvas, stem)
