"""Iterations and CPU time per method, and how the time grows with the antennas."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from seclm_torch import plots
from seclm_torch.sweeps import SweepResult, sweep
from seclm_torch.sweeps.folder import Columns

from .chart import BARS, Chart, Estimate, bars, mean
from .configs import APS, COST_SNR_DB, FULL_SPACE, TIMED_CHUNKS, Config

Runs = dict[str, dict[int, Columns]]  # method -> N -> its instances

_PAPER_ANTENNAS = 8
_ANTENNAS = "Transmit antennas N"
_TIME = "CPU time per instance (ms)"
_ORDERS = {"fp-ccp": 3, "fp-ccp-cdm": 2, "sdp": 7}  # the paper's powers of N
_LOOKS: dict[str, dict[str, Any]] = {
    "quasi-newton": {"label": "Quasi-Newton, torch"},
    "fused": plots.style("quasi-newton") | {"label": "Quasi-Newton, fused", "markerfacecolor": "black"},
}


def compile_kernels(config: Config) -> None:
    """Run the fused points once unrecorded: a kernel that only a late chunk needs would be compiled on the clock."""
    with tempfile.TemporaryDirectory() as folder:
        sweep(config | {"variants": {"fused": config["variants"]["fused"]}}, folder)


def figures(result: SweepResult, out: Path) -> list[Path]:
    whole: Runs = {}
    steps: Runs = {}
    for point in result.points:
        name = point["variant"].removeprefix(FULL_SPACE)
        runs = whole if name == point["variant"] else steps
        runs.setdefault(name, {})[APS * point["scenario.ap_antennas"]] = result.instances(**point)
    return [_effort(whole).save(out / "effort", 0), _scaling(whole, steps).save(out / "cost-vs-n")]


def _milliseconds(run: Columns, *, per_iteration: bool = False) -> Estimate:
    """The geometric mean over the chunks after the first, which warms up. Its interval suits a log axis."""
    seconds, iterations = (run[name].reshape(TIMED_CHUNKS, -1).mean(1)[1:] for name in ("cpu_seconds", "iterations"))
    value, low, high, samples = mean(np.log(1e3 * seconds / (iterations if per_iteration else 1)))
    return Estimate(math.exp(value), math.exp(low), math.exp(high), samples)


def _effort(whole: Runs) -> Chart:
    chart = Chart(1, 2, sharey=True)
    runs = {name: by_size[_PAPER_ANTENNAS] for name, by_size in whole.items() if _PAPER_ANTENNAS in by_size}
    runs = dict(sorted(runs.items(), key=lambda item: -_milliseconds(item[1]).value))
    title = f"N = {_PAPER_ANTENNAS}, M = 2, K = 4, {COST_SNR_DB} dB"
    batch = len(runs["fused"]["status"]) // TIMED_CHUNKS
    counts = chart.panel(0, title, "Outer iterations", "")
    times = chart.panel(1, f"One thread, batches of {batch} (SDP: one by one)", _TIME, "", xscale="log")
    for place, (name, run) in enumerate(runs.items()):
        for axes, estimate in ((counts, mean(run["iterations"])), (times, _milliseconds(run))):
            look = plots.style(name) | _LOOKS.get(name, {})
            axes.errorbar(estimate.value, place, xerr=bars([estimate]), **BARS | look | {"linestyle": "none"})
            text = f"{estimate.value:,.0f}" if estimate.value >= 10 else f"{estimate.value:.2g}"
            axes.annotate(text, (estimate.value, place), (0, 6), textcoords="offset points", ha="center", size="small")
            chart.rows.append({"method": name, "quantity": axes.get_xlabel()} | estimate._asdict())
        for column in (column for column in run if column.endswith("_count")):
            chart.rows.append({"method": name, "quantity": column} | mean(run[column])._asdict())
    counts.set_yticks(range(len(runs)), [(plots.style(name) | _LOOKS.get(name, {}))["label"] for name in runs])
    for axes in (counts, times):
        axes.margins(0.1)
    return chart


def _scaling(whole: Runs, steps: Runs) -> Chart:
    chart = Chart(1, 2, panel=(4.4, 3.9))
    solves = chart.panel(0, "A whole solve with default settings", _ANTENNAS, _TIME)
    iteration = chart.panel(1, "One iteration in all N dimensions", _ANTENNAS, "CPU time per iteration (ms)")
    for name, runs in whole.items():
        chart.curve(solves, name, list(runs), [_milliseconds(run) for run in runs.values()], **_LOOKS.get(name, {}))
    for name, runs in steps.items():
        sizes, times = list(runs), [_milliseconds(run, per_iteration=True) for run in runs.values()]
        chart.curve(iteration, name, sizes, times)
        _order(iteration, name, sizes[-1], times[-1].value)
        slope = np.log(times[-1].value / times[-2].value) / np.log(sizes[-1] / sizes[-2])
        chart.record(
            iteration, name, sizes[-1], Estimate(slope, np.nan, np.nan, 2), "Power of N between the last two sizes"
        )
    for axes in (solves, iteration):
        axes.set_xscale("log", base=2)
        axes.set_yscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    return chart


def _order(axes: Any, name: str, size: int, time: float) -> None:
    """The paper's order as a line that ends on the method's last point."""
    power = _ORDERS[name]
    span = min(4, 30 ** (1 / power))
    axes.plot([size / span, size], [time / span**power, time], color="0.35", linewidth=0.8, label="The paper's order")
    axes.annotate(f"$N^{power}$", (size / span, time / span**power), (3, -8), textcoords="offset points", color="0.35")
