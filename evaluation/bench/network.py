"""Cell-free networks at their real size: what per-AP limits and clusters cost, and how that grows."""

from functools import partial
from typing import Any, cast

import torch

import seclm_torch as seclm

from .. import measure
from .session import Session

AP_POWER, SERVING = 0.2, 8  # watts; APs per user


def network(session: Session) -> None:
    """The cell-free book's example with default settings, against a total limit of the same sum."""
    for aps, antennas in ((100, 4), (400, 1)):
        calls = _calls(session, aps, antennas, 40, 64)
        seconds = {name: _cost(session, f"{aps} x {antennas}, {name}", call)[0] for name, call in calls.items()}
        for name, goal in (("per AP", 15), ("clusters", 50)):
            session.require(
                f"{name} / total limit at {aps} x {antennas}", seconds[name] / seconds["total limit"], "<=", goal
            )


def growth(session: Session) -> None:
    for name in ("per AP", "clusters"):
        small, large = (
            _cost(session, f"{aps} x 4, {name}", _calls(session, aps, 4, 40, 32)[name]) for aps in (100, 1000)
        )
        if name == "per AP":
            session.note("time at 1,000 x 4 per AP, in Gram matrices", large[0] / _gram_seconds(session))
        for what, before, after in zip(("time", "memory"), small, large, strict=True):
            session.require(f"{what}, {name}: 1,000 APs / 100", after / max(before, 1e-9), "<=", 10)
        _, peak = _cost(session, f"1,000 x 4 with 200 users, {name}", _calls(session, 1000, 4, 200, 2)[name])
        session.require(f"peak GB at 1,000 x 4 with 200 users, {name}", peak / 1e9, "<=", 2)


def estimates(session: Session) -> None:
    """The book's network with its pilots, designed for the errors' covariances and scored on 100 draws."""
    shrink, found = 10 if session.quick else 1, {}
    for aps, count in ((100, 32), (1000, 4)):
        scenario = seclm.Scenario.cell_free_book(aps=aps // shrink, users=40 // shrink)
        channels = scenario.sample(2 if session.quick else count)
        errors, H = seclm.Uncertainty(covariance=channels.covariance, draws=100), cast(torch.Tensor, channels.estimate)
        call = partial(seclm.solve, H, noise=scenario.noise, ap_power=AP_POWER, ap_antennas=4, uncertainty=errors)
        for name, serving in (("per AP", None), ("clusters", seclm.strongest_aps(H, SERVING, 4))):
            found[aps, name] = _cost(session, f"{aps} x 4 with estimates, {name}", partial(call, serving=serving))
    for name in ("per AP", "clusters"):
        session.require(f"ms with estimates at 100 APs, {name}", 1e3 * found[100, name][0], "<=", 50)
        session.require(
            f"time with estimates, {name}: 1,000 APs / 100", found[1000, name][0] / found[100, name][0], "<=", 10
        )
        session.require(f"peak MB with estimates at 1,000 APs, {name}", found[1000, name][1] / 1e6, "<=", 500)


def listeners(session: Session) -> None:
    """One outside eavesdropper on the paper's scenario."""
    seconds = []
    for antennas in (8, 256):
        channels = seclm.Scenario(eavesdroppers=1, eavesdropper_antennas=antennas).sample(
            4 if session.quick else 128, snr_db=15
        )
        call = partial(seclm.solve, channels.H, eavesdroppers=channels.eavesdroppers)
        seconds.append(_cost(session, f"a listener of {antennas} antennas", call)[0])
    session.require("256 antennas / 8", seconds[1] / seconds[0], "<=", 2)


def _gram_seconds(session: Session) -> float:
    """H H^H for 40 users and 4,000 antennas, in single precision."""
    H = torch.ones(8, 40, 400 if session.quick else 4000, dtype=torch.complex64)
    with measure.threads(session.threads):
        return measure.best_time(lambda: H @ H.mH, 20) / len(H)


def _calls(session: Session, aps: int, antennas: int, users: int, count: int) -> dict[str, Any]:
    shrink = 10 if session.quick else 1
    scenario = seclm.Scenario.cell_free_book(
        aps=aps // shrink, ap_antennas=antennas, users=users // shrink, pilots=None
    )
    H = scenario.sample(count).H
    per_ap = partial(seclm.solve, H, noise=scenario.noise, ap_power=AP_POWER, ap_antennas=antennas)
    return {
        "total limit": partial(seclm.solve, H, AP_POWER * scenario.aps, scenario.noise),
        "per AP": per_ap,
        "clusters": partial(per_ap, serving=seclm.strongest_aps(H, SERVING, antennas)),
    }


def _cost(session: Session, label: str, call: Any) -> tuple[float, float]:
    """Seconds per instance, and the peak memory of the call in bytes."""
    with measure.threads(session.threads):
        status = call().status
        peak, seconds = measure.peak_memory(call), measure.best_time(call, 1 if session.quick else 3) / len(status)
    session.note(f"ms per instance: {label}", 1e3 * seconds)
    if unconverged := int((status != seclm.Status.CONVERGED).sum()):
        session.note(f"% not converged: {label}", 100 * unconverged / len(status))
    return seconds, peak
