"""Rates without a surface: against the SNR, with collinear users, and over the leakage weight."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from seclm_torch import plots
from seclm_torch.sweeps import SweepResult

from .chart import BARS, SECRECY, SUM_RATE, Chart, bars, gain, mean

Curves = dict[str, dict[float, np.ndarray]]  # method -> SNR -> a value per instance

_SNR = "SNR (dB)"
_LABEL_HEIGHT = 0.06  # as a share of a panel
_GAINS = {"sum-rate": "Gain over sum-rate design (%)", "sdp": "Gain over SDP (%)"}


def against_snr(result: SweepResult, out: Path) -> list[Path]:
    """Above, all channels. Below, those that the SDP ran on, for every method."""
    paths = []
    for stem, column, label in (("secrecy", "clipped_secrecy_sum", SECRECY), ("sum-rate", "sum_rate", SUM_RATE)):
        curves, chart = _curves(result, column), Chart(2, 2)
        sdp = curves.pop("sdp")
        subset = {name: {snr: curve[snr][: len(sdp[snr])] for snr in sdp} for name, curve in curves.items()}
        _rates_and_gains(chart, 0, f"N = 8, M = 2, K = 4; {_count(curves)} channels", label, curves)
        _rates_and_gains(chart, 2, f"The first {_count(subset)} channels, with the SDP", label, subset | {"sdp": sdp})
        for snr, values in curves["fp-ccp-cdm"].items():
            estimate = gain(values, curves["fp-ccp"][snr])
            chart.record(chart.panels[1], "fp-ccp-cdm", snr, estimate, "Gain over FP-CCP (%)")
        paths.append(chart.save(out / f"{stem}-vs-snr"))
    return paths


def collinear(result: SweepResult, out: Path) -> list[Path]:
    curves, chart = _curves(result, "clipped_secrecy_sum"), Chart(1, 2)
    _rates_and_gains(chart, 0, f"Nearly collinear users; {_count(curves)} channels", SECRECY, curves)
    return [chart.save(out / "collinear", 5)]


def tradeoff(result: SweepResult, out: Path) -> list[Path]:
    chart = Chart(1, 2)
    for index, (variant, title) in enumerate({"paper": "The paper's scenario", "collinear": "Collinear users"}.items()):
        weights = [point["leakage_weight"] for point in result.points if point["variant"] == variant]
        runs = [result.instances(variant=variant, leakage_weight=weight) for weight in weights]
        rates, secrecy = ([mean(run[column]) for run in runs] for column in ("sum_rate", "clipped_secrecy_sum"))
        axes = chart.panel(index, f"{title}, 15 dB; by leakage weight", SUM_RATE, SECRECY)
        x, y = [each.value for each in rates], [each.value for each in secrecy]
        axes.errorbar(x, y, bars(secrecy), bars(rates), ecolor="0.6", **BARS, **plots.style("quasi-newton"))
        axes.margins(0.1)
        for first, last in _crowds(x, y):
            text = f"{weights[first]:g}" + f" to {weights[last]:g}" * (last > first)
            # Off the curve, which turns at 1 and ends at the right edge.
            offset, side = ((-8, -3), "right") if last > first else ((5, -11) if weights[first] > 1 else (6, 3), "left")
            axes.annotate(text, (x[first], y[first]), offset, textcoords="offset points", size="small", ha=side)
        for weight, rate, secret in zip(weights, rates, secrecy, strict=True):
            for quantity, estimate in ((SUM_RATE, rate), (SECRECY, secret)):
                chart.rows.append({"panel": title, "quantity": quantity, "leakage_weight": weight} | estimate._asdict())
    return [chart.save(out / "tradeoff", 0)]


def _crowds(x: list[float], y: list[float]) -> list[tuple[int, int]]:
    """The first and last of each run of points that are too close for labels of their own."""
    steps = np.hypot(*(np.diff(values) / (np.ptp(values) or 1) for values in (x, y)))
    firsts = [0, *(1 + np.flatnonzero(steps > _LABEL_HEIGHT)).tolist(), len(x)]
    return [(first, following - 1) for first, following in pairwise(firsts)]


def _curves(result: SweepResult, column: str) -> Curves:
    curves: Curves = {}
    for point in result.points:
        curves.setdefault(point["variant"], {})[point["snr_db"]] = result.instances(**point)[column]
    return curves


def _count(curves: Curves) -> int:
    return len(next(iter(curves["quasi-newton"].values())))


def _rates_and_gains(chart: Chart, first: int, title: str, label: str, curves: Curves) -> None:
    """The means, and beside them the differences that are too small to see there. MMSE would dwarf the others'."""
    rates = chart.panel(first, title, _SNR, label)
    reference = "sdp" if "sdp" in curves else "sum-rate"
    gains = chart.panel(first + 1, "The same channels, paired", _SNR, _GAINS[reference])
    for name, curve in curves.items():
        chart.curve(rates, name, list(curve), [mean(values) for values in curve.values()])
        if name != "mmse":
            chart.curve(gains, name, list(curve), [gain(curve[snr], curves[reference][snr]) for snr in curve])
