"""Where the learned start pays: the time to the target share on channels with many local optima."""

from functools import partial
from typing import Any

import numpy as np
import torch

import seclm_torch as seclm
from training.families import iid, paper, shared_fading

from .. import measure
from ..deep_search import STARTS, best_known
from .session import SHARE, Session

_INSTANCES, _BATCH = 256, 4096  # distinct ones, and their repeats in a timed call
_PER_AP = {"ap_power": [0.25] * 4}
FAMILIES: dict[str, tuple[Any, tuple[int, int, int], float, dict[str, Any]]] = {  # draw; K, M, N; SNR in dB; options
    "Rayleigh, 4 x 2, 4, 25 dB": (iid, (4, 2, 4), 25, {}),
    "Rayleigh, 6 x 2, 8, 20 dB": (iid, (6, 2, 8), 20, {}),
    "Rayleigh, 3 x 3, 6, 20 dB": (iid, (3, 3, 6), 20, {}),
    "paper, 4 x 2, 4, 30 dB": (paper, (4, 2, 4), 30, {}),
    "paper, 4 x 2, 4, 25 dB, per AP": (paper, (4, 2, 4), 25, _PER_AP),
    "paper, 6 x 2, 8, 25 dB": (paper, (6, 2, 8), 25, {}),
    "95% alike, 4 x 2, 8, 25 dB": (partial(shared_fading, correlation=0.95), (4, 2, 8), 25, {}),
    "99% alike, 4 x 2, 8, 25 dB": (partial(shared_fading, correlation=0.99), (4, 2, 8), 25, {}),
    "paper, 4 x 2, 8, 45 dB": (paper, (4, 2, 8), 45, {}),
    "Rayleigh, 4 x 2, 8, 20 dB": (iid, (4, 2, 8), 20, {}),
    "Rayleigh, 12 x 1, 8, 30 dB": (iid, (12, 1, 8), 30, {}),
    "Rayleigh, 8 x 1, 8, 15 dB": (iid, (8, 1, 8), 15, {}),
}
_STARTS: dict[str, list[dict[str, Any]]] = {
    "without learning": [{}, *({"starts": count} for count in (1, 2, 4, 8))],
    "learned": [{"init": "learned", "starts": count} for count in (1, 2, 4, 8)],
}


def learned(session: Session) -> None:
    """Each side gets its best count of starts and its fewest iterations, and is timed whole."""
    paying, count = 0, 4 if session.quick else _INSTANCES
    for name, (draw, sizes, snr_db, options) in list(FAMILIES.items())[: 1 if session.quick else None]:
        H = (draw(np.random.default_rng(7), (count, *sizes)) * 10 ** (snr_db / 20)).to(torch.complex64)
        solve: Any = partial(seclm.solve, backend="fused", **options)
        runs = {
            side: [(each, solve(H, history=True, **each).history) for each in tried] for side, tried in _STARTS.items()
        }
        best = best_known(H, 8 if session.quick else STARTS, **options)
        for _, history in (run for side in runs.values() for run in side):
            assert history is not None
            best = best.maximum(history[:, -1])
        seconds = {}
        for side, tried in runs.items():
            shares = [(each, history.double().mean(0) / best.mean()) for each, history in tried if history is not None]
            session.note(f"{name}: % short at default settings, {side}", 100 * (1 - float(shares[0][1][-1])))
            batch = H.repeat(1 if session.quick else _BATCH // count, 1, 1, 1)
            calls = [
                partial(solve, batch, max_iterations=int((curve >= SHARE).nonzero()[0]), **each)
                for each, curve in shares
                if curve[-1] >= SHARE
            ]
            with measure.threads(session.threads):
                seconds[side] = min((measure.best_time(call, 4) / len(batch) for call in calls), default=np.inf)
            session.note(f"{name}: us to the target, {side}", 1e6 * seconds[side])
        paying += 2 * seconds["learned"] <= seconds["without learning"] and seconds["learned"] < np.inf
    session.require("families on which learning halves the time", paying, ">=", 4)
