"""The other methods with their default settings, each in a process of its own, and beside any earlier release."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import torch

import seclm_torch as seclm
from seclm_torch.errors import InputError

from .session import SNR_DB, Session

_CALLS: dict[str, tuple[str, dict[str, Any], int, float]] = {  # function, options, batch, goal over the earlier release
    "learned start": ("solve", {"init": "learned"}, 4096, 8),
    "learned start, no iterations": ("solve", {"init": "learned", "max_iterations": 0}, 4096, 8),
    "fp-ccp": ("solve", {"method": "fp-ccp"}, 1024, 3),
    "fp-ccp-cdm": ("solve", {"method": "fp-ccp-cdm"}, 1024, 8),
    "surface of 32 in groups of 4": ("solve_ris", {"group_size": 4}, 512, 4),
}
_SLOW = "fp-ccp-cdm"  # an earlier release may take a minute for it, so it is timed once


def defaults(session: Session) -> None:
    for name, (function, options, count, goal) in _CALLS.items():
        count = 2 if session.quick else count
        if function == "solve_ris":
            channels = seclm.Scenario(surface=True, surface_elements=32).sample(count, snr_db=SNR_DB)
            arrays, best = [channels.H, channels.H_tx, channels.H_rx], None
        else:
            work = session.workload(4, 2, 8, 8192).first(count)
            arrays, best = [work.H], float(work.best.mean())
        arguments = [
            function,
            json.dumps(options),
            str(session.threads),
            "1" if session.quick or name == _SLOW else "3",
        ]
        now = _measure(Path(seclm.__file__).parents[1], arrays, arguments)
        session.note(f"us per instance: {name}", 1e6 * now["seconds"])
        if best:
            session.note(f"% short of best known: {name}", 100 * (1 - now["value"] / best))
        if session.before:
            before = _measure(session.before, arrays, arguments)
            session.require(f"time before / now: {name}", before["seconds"] / now["seconds"], ">=", goal)
            session.note(f"% more secrecy than before: {name}", 100 * (now["value"] / before["value"] - 1))


def _measure(folder: Path, arrays: list[Any], arguments: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        torch.save(arrays, path := Path(scratch) / "arrays.pt")
        command = [sys.executable, "-P", str(Path(__file__).with_name("timed_call.py")), str(path), *arguments]
        done = subprocess.run(
            command, env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True, text=True, check=False
        )
    if done.returncode:
        raise InputError(
            f"the release in {folder} failed on {arguments[0]}: {done.stderr.strip().rpartition(chr(10))[2]}"
        )
    return json.loads(done.stdout)
