"""Before a kernel first runs on a model of GPU and a driver, a child process tries it on a few instances.

A fault on a GPU spoils every later CUDA call of its process, torch's too, so the trial can't run in the caller's.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ...support.tensors import map_tensors
from ...support.tracing import log
from ..fused import cache as disk
from ..fused import compiler
from ..fused.availability import KernelError, failing_as
from ..fused.launch import Launcher, Workspace
from ..fused.signature import MULTIPLIER_RESULTS, RESULTS
from .cuda import Gpu
from .launches import Chunk, as_words, module_of, solve_chunks
from .ptx import Program

INSTANCES = 40  # a warp, and part of another
_STEPS = {"max_iterations": 12, "cycles": 1}  # a launch for each round, so that jobs are resumed too
_TOLERANCE = 1e-3  # of a result's largest entry. The arithmetic is the CPU's, so the bits should be too
_PATIENCE_SECONDS = 600
_verdicts: dict[str, str | None] = {}  # why a check failed. The disk keeps only those that passed


def require(gpu: Gpu, program: Program, makes_starts: bool, sample: Callable[[], dict[str, Any]]) -> None:
    """Raise a `KernelError` unless the kernel passes, or has passed before. `sample` gives a chunk's arguments."""
    key = disk.key_of(f"{gpu.identity} {program.key} {makes_starts}")
    if key not in _verdicts:
        with disk.exclusive(key):
            if disk.read(key):
                _verdicts[key] = None
            else:
                _verdicts[key] = _failure(gpu, program, map_tensors(Tensor.cpu, sample()) | _STEPS)
                if not _verdicts[key]:
                    disk.write(key, gpu.identity.encode())
    if reason := _verdicts[key]:
        raise KernelError(reason)


def child() -> None:
    """Solve the job in the file that the command names, and replace it by the results or the reason for none."""
    path = Path(sys.argv[1])
    gpu, program, arguments = pickle.loads(path.read_bytes())
    outcome: Any
    try:
        with failing_as("its self-check failed"):
            arguments = map_tensors(lambda tensor: tensor.to(gpu.device), arguments)
            solve_chunks([Chunk(module_of(gpu, program), arguments, 1)], arguments["queue"][None])
            outcome = map_tensors(Tensor.cpu, _results(arguments))
    except KernelError as error:
        outcome = error.reason
    path.write_bytes(pickle.dumps(outcome))


def _failure(gpu: Gpu, program: Program, arguments: dict[str, Any]) -> str | None:
    log.info("checking the fused solver on %s against the CPU", gpu.identity)
    try:
        with failing_as("its self-check failed"):
            found, expected = _in_child(gpu, program, arguments), _on_cpu(program, arguments)
    except KernelError as error:
        return error.reason
    for name, wanted in expected.items():
        allowed = _TOLERANCE * float(wanted.abs().nan_to_num().max()) + torch.finfo(torch.float32).tiny
        if not torch.allclose(found[name], wanted, rtol=0, atol=allowed, equal_nan=True):
            return f"in its self-check on {gpu.identity}, the result {name!r} differed from the CPU's"
    return None


def _in_child(gpu: Gpu, program: Program, arguments: dict[str, Any]) -> dict[str, Tensor]:
    with tempfile.TemporaryDirectory() as folder:  # only this user can write there
        path = Path(folder) / "job"
        path.write_bytes(pickle.dumps((gpu, program, arguments)))
        ended = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import child; child()", str(path)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE_SECONDS,
        )
        if ended.returncode:
            last_words = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
            raise KernelError(
                f"the process of its self-check ended with status {ended.returncode} {last_words}".strip()
            )
        outcome = pickle.loads(path.read_bytes())
    if isinstance(outcome, str):
        raise KernelError(outcome)
    return outcome


def _on_cpu(program: Program, arguments: dict[str, Any]) -> dict[str, Tensor]:
    launch = Launcher(compiler.load(program.shape, 0), arguments["starts"], Workspace())
    launch(as_words(arguments, Tensor.data_ptr), history=False)
    return _results(arguments)


def _results(arguments: dict[str, Any]) -> dict[str, Tensor]:
    return {name: arguments[name] for name in (*RESULTS, *MULTIPLIER_RESULTS) if isinstance(arguments[name], Tensor)}
