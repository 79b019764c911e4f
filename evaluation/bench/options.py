"""What the threats and the fair utilities cost beside the plain solve."""

from functools import partial
from typing import Any

import torch

import seclm_torch as seclm

from .. import measure
from .session import Session

_THREATS: dict[str, dict[str, Any]] = {
    "trusted_users": {"trusted_users": True},
    "cancelling": {"adversary": "cancelling"},
    "colluding": {"adversary": "colluding"},
    "artificial_noise": {"artificial_noise": True},
}


def threats(session: Session) -> None:
    """The paper's scenario with default settings. Under uncertainty each entry's error has a tenth of its power."""
    H = _channels(session, 2048)
    plain = _seconds(session, H, backend="fused")
    for name, options in _THREATS.items():
        fused = _seconds(session, H, backend="fused", **options)
        session.require(f"{name} / plain", fused / plain, "<=", 4)
        session.require(f"torch / fused, {name}", _seconds(session, H, backend="torch", **options) / fused, ">=", 8)
    few = H[:64]
    errors = seclm.Uncertainty(variance=0.1 * few.abs().square().mean((2, 3), keepdim=True))
    fused, eager = (_seconds(session, few, backend=name, uncertainty=errors) for name in ("fused", "torch"))
    session.note("ms per instance, uncertainty", 1e3 * fused)
    session.require("torch / fused, uncertainty", eager / fused, ">=", 8)


def fairness(session: Session) -> None:
    from ..cone import ConeProgram

    H = _channels(session, 2048)
    plain = _seconds(session, H)
    session.require("max-min / sum", _seconds(session, H, fairness="max-min") / plain, "<=", 5)
    session.note("proportional / sum", _seconds(session, H, fairness="proportional") / plain)
    H, program = H[:, :, :1].contiguous(), ConeProgram(4, 8)
    few = H[: 1 if session.quick else 16, :, 0].numpy()
    program.max_min(few[0], 1.0)  # compiles it
    bisection = measure.best_time(lambda: [program.max_min(each, 1.0, 1e-3) for each in few], 1) / len(few)
    ours = _seconds(session, H, fairness="max-min", leakage_weight=0)
    session.require("cone bisection / max-min, M = 1, no leakage", bisection / ours, ">=", 1000)


def _channels(session: Session, count: int) -> torch.Tensor:
    return seclm.Scenario().sample(4 if session.quick else count, snr_db=15).H.to(torch.complex64)


def _seconds(session: Session, H: torch.Tensor, **options: Any) -> float:
    """Per instance."""
    call = partial(seclm.solve, H, **options)
    with measure.threads(session.threads):
        if options.get("backend") == "torch":
            return measure.best_time(call, 1) / len(H)
        call()
        return measure.best_time(call, 1 if session.quick else 5) / len(H)
