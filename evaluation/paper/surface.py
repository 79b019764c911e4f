"""The traces of the alternation between beamformers and surface."""

from pathlib import Path
from typing import Any

import numpy as np

from seclm_torch.sweeps import SweepResult
from seclm_torch.sweeps.folder import Columns
from seclm_torch.sweeps.tables import as_table, write_csv

from .chart import SECRECY, SUM_RATE, Chart, gain, mean
from .configs import ALTERNATING, APS

_LOADS = {32: "underloaded", 8: "fully loaded", 4: "overloaded"}
_QUANTITIES = {"secrecy": SECRECY, "sum_rate": SUM_RATE}
_SETTLED_BY = 5  # cycles, in the paper


def traces(result: SweepResult, out: Path) -> list[Path]:
    """A figure per SNR, and surface-gains.csv with the paired comparisons that the paper's claims are about."""
    paths, comparisons = [], []
    for snr_db in dict.fromkeys(point["snr_db"] for point in result.points):
        chart = Chart(2, len(_LOADS), panel=(3.7, 3.4))
        for column, (antennas, load) in enumerate(_LOADS.items()):
            where = {"snr_db": snr_db, "scenario.ap_antennas": antennas // APS}
            runs = {name: result.instances(variant=name, **where) for name in (*ALTERNATING, "joint")}
            for row, (quantity, label) in enumerate(_QUANTITIES.items()):
                axes = chart.panel(row * len(_LOADS) + column, f"N = {antennas}, {load}, {snr_db} dB", "Cycle", label)
                _draw(chart, axes, {name: run[f"{quantity}_history"] for name, run in runs.items()})
            comparisons += [{"snr_db": snr_db, "antennas": antennas} | row for row in _comparisons(runs)]
        paths.append(chart.save(out / f"surface-{snr_db}db"))
    write_csv(out / "surface-gains.csv", [as_table(comparisons)])
    return paths


def _at(history: np.ndarray, cycle: int) -> np.ndarray:
    return history[:, min(cycle, history.shape[1] - 1)]


def _draw(chart: Chart, axes: Any, histories: dict[str, np.ndarray]) -> None:
    cycles = range(max(histories[name].shape[1] for name in ALTERNATING))
    for offset, name in enumerate(ALTERNATING):
        estimates = [mean(_at(histories[name], cycle)) for cycle in cycles]
        staggered = (offset, len(ALTERNATING))
        chart.curve(axes, name, cycles, estimates, markevery=staggered, errorevery=staggered)
    final = mean(histories["joint"][:, -1])
    chart.curve(axes, "joint", [cycles[0], cycles[-1]], [final, final], label="Joint (default), final value")
    axes.xaxis.get_major_locator().set_params(integer=True)


def _comparisons(runs: dict[str, Columns]) -> list[dict[str, Any]]:
    rows = []
    for name, run in runs.items():
        estimates = {}
        for quantity in _QUANTITIES:
            history = run[f"{quantity}_history"]
            for other in ("srm", "fp-ccp"):
                if other != name:
                    reference = runs[other][f"{quantity}_history"][:, -1]
                    estimates[f"final {quantity} over {other} (%)"] = gain(history[:, -1], reference)
            if name in ALTERNATING:
                early = gain(_at(history, _SETTLED_BY), history[:, -1])
                estimates[f"{quantity} at cycle {_SETTLED_BY} over final (%)"] = early
        if "cdm_count" in run:
            estimates["sweeps per bisection trial"] = mean(run["cdm_count"] / run["bisection_count"])
        rows += [{"method": name, "quantity": key} | estimate._asdict() for key, estimate in estimates.items()]
    return rows
