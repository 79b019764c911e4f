"""Check a GPU's results against the CPU's and print its speed; or check the GPU's kernel on an emulated one."""

import argparse
import json
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.engines.fused.cache import key_of
from seclm_torch.engines.gpu import cuda, self_check
from seclm_torch.errors import InputError, unknown
from seclm_torch.model.options import BACKENDS, OPTIONS
from seclm_torch.support import checks
from seclm_torch.support.tensors import check_device, map_tensors

from .emulator.emulated_gpu import emulation
from .emulator.figures import print_figures
from .markdown import print_table

# Rounding may send single instances to another local optimum, so the means are compared.
MEAN_TOLERANCE, KERNEL_TOLERANCE = 2e-3, 5e-4
SCORE_TOLERANCE = 1e-4  # bit/s/Hz
_HEADER = ["Job", "Instances", "Mean / CPU's", "Same bits", "Rate error (bit)"]


@dataclass(frozen=True)
class Job:
    """One call of `solve`, or of `solve_ris` if it has a surface. The `arrays` go to the device."""

    arrays: dict[str, Tensor]
    options: dict[str, Any] = field(default_factory=dict)

    def solve(self, **changes: Any) -> Any:
        solve: Any = seclm.solve_ris if "H_tx" in self.arrays else seclm.solve
        return solve(**self.arrays, **self.options | changes)

    def to(self, device: torch.device) -> "Job":
        return Job({name: array.to(device) for name, array in self.arrays.items()}, self.options)

    def secrecy_of(self, solution: Any) -> Tensor:
        """The rates of a solution, scored again."""
        given: dict[str, Any] = self.arrays | self.options
        scoring = {name: value for name, value in given.items() if name in OPTIONS and OPTIONS[name].scores}
        scoring["artificial_noise"] = solution.artificial_noise
        H = getattr(solution, "channel", self.arrays["H"])
        return seclm.rates(H, solution.beamformers, eavesdroppers=given.get("eavesdroppers"), **scoring).secrecy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--device", default="cuda", help="the device to check, or `emulated` for the GPU's kernel alone (default cuda)")
    add("--batch", type=int, help="instances; slow methods and options get a 32nd (default 8192, or 1024 if emulated)")
    add("--cpu-backend", choices=BACKENDS[:2], default="auto", help="torch spares compiling (default auto)")
    add("--only", nargs="+", metavar="JOB", help="the jobs to run, by their names in the table (default all)")
    add("--cases", nargs="+", type=Path, metavar="FILE", help="check the kernel on the H of these .npz files instead")
    add("--keep", type=Path, metavar="DIR", help="where to keep the emulated kernels, as .ptx files")


def run(args: argparse.Namespace) -> None:
    emulated = args.device == "emulated"
    if not emulated:
        check_device(args.device, "--device")
    if args.keep and not emulated:
        raise InputError("--keep needs --device emulated")
    batch = checks.integer("--batch", (1024 if emulated else 8192) if args.batch is None else args.batch, 32)
    has_kernel = emulated or cuda.gpu_of(torch.device(args.device)) is not None
    if args.cases and not has_kernel:
        raise InputError("--cases needs an NVIDIA GPU, or --device emulated")
    every = {} if emulated or args.cases else jobs(batch)
    if has_kernel:
        every = in_both_precisions(case_jobs(args.cases) if args.cases else kernel_jobs(batch, emulated)) | every
    for name in args.only or ():
        if name not in every:
            raise unknown("job", name, every)
    chosen = {name: every[name] for name in args.only or every}
    agrees = _check_emulated(chosen, args.keep) if emulated else _check(chosen, args.device, args.cpu_backend)
    if emulated and not (args.only or args.cases):
        print_figures(batch)
    if not agrees:
        raise SystemExit(f"{args.device} disagrees with the CPU")


def _check(chosen: dict[str, Job], device: str, cpu_backend: str) -> bool:
    rows = [[name, *_compare(job, torch.device(device), cpu_backend)] for name, job in chosen.items()]
    print_table([*_HEADER, "CPU (µs)", f"{device} (µs)", "Result"], rows)
    return all(row[-1] == "agrees" for row in rows)


def _check_emulated(chosen: dict[str, Job], keep: Path | None) -> bool:
    rows = []
    with emulation() as gpu:
        moved = {name: job.to(gpu.device) for name, job in chosen.items()}
    for number, (name, job) in enumerate(chosen.items()):
        # Each job is compared with the CPU here, so one self-check in a process of its own is enough.
        with emulation(gpu), mock.patch.object(self_check, "require") if number else nullcontext():
            actual = map_tensors(Tensor.cpu, moved[name].solve())
        rows.append([name, *_judge(job, actual, job.solve())])
    print_table([*_HEADER, "Result"], rows)
    for text in gpu.stand_in.modules if keep else ():
        assert keep
        keep.mkdir(parents=True, exist_ok=True)
        (keep / f"{key_of(text)[:12]}.ptx").write_text(text)
    return all(row[-1] == "agrees" for row in rows)


def kernel_jobs(batch: int, emulated: bool) -> dict[str, Job]:
    """One for each option of the GPU's kernel."""
    H = seclm.Scenario().sample(batch // 32 if emulated else batch, snr_db=15, seed=0).H
    few = batch // 32
    some, listeners = {"H": H[:few]}, seclm.Scenario(users=1, user_antennas=3).sample(few, snr_db=5, seed=3).H
    overheard = some | {"eavesdroppers": listeners}
    return {
        "default": Job({"H": H}),
        "reduction": Job({"H": seclm.Scenario(ap_antennas=8).sample(few, snr_db=15, seed=1).H}),
        "per-AP power": Job({"H": H}, {"ap_power": [0.25] * 4}),
        "learned start": Job({"H": H}, {"init": "learned"}),
        "given starts": Job(some, {"init": "mmse", "starts": 3}),
        "weights and units": Job(some, {"weights": [2, 1, 1, 0], "power": 0.2, "noise": 0.1, "leakage_weight": 0.5}),
        "one stream": Job(some, {"streams": 1}),
        **{method: Job(some, {"method": method}) for method in ("mmse", "zf")},
        "trusted users": Job(overheard, {"trusted_users": True}),
        **{name: Job(overheard, {"adversary": name}) for name in ("cancelling", "colluding")},
        "artificial noise": Job(overheard, {"artificial_noise": True}),
        **{name: Job(some, {"fairness": name}) for name in ("proportional", "max-min")},
        "minimum rate": Job(some, {"min_rate": 1.0}),
        **_limit_jobs(some),
    }


def _limit_jobs(arrays: dict[str, Tensor]) -> dict[str, Job]:
    harvester, protected = seclm.Scenario(users=2, user_antennas=1).sample(1, snr_db=10, seed=5).H[0].split(1)
    most = float(harvester.abs().square().sum())  # that one beam with all the power could bring it
    limits = [seclm.ReceivedPower(harvester, at_least=most / 4), seclm.ReceivedPower(protected, at_most=0.5)]
    return {"leakage cap": Job(arrays, {"max_leakage": 0.05}), "received power": Job(arrays, {"constraints": limits})}


def case_jobs(paths: list[Path]) -> dict[str, Job]:
    """Each file has H [B, K, M, N], and may have `eavesdroppers`, and keywords of `solve` as the JSON `options`."""
    found = {}
    for path in paths:
        with np.load(path) as file:
            if "H" not in file:
                raise InputError(f"{path} has no array H")
            arrays = {name: torch.from_numpy(file[name]) for name in ("H", "eavesdroppers") if name in file}
            found[path.stem] = Job(arrays, json.loads(str(file["options"])) if "options" in file else {})
    return found


def in_both_precisions(given: dict[str, Job]) -> dict[str, Job]:
    """For the kernel. Each job gains a first instance of NaN, and a last one so that it fills no whole block."""
    both = {}
    for (name, job), dtype in product(given.items(), (torch.complex64, torch.complex128)):
        arrays = {key: torch.cat([each[:1] * torch.nan, each, each[:1]]).to(dtype) for key, each in job.arrays.items()}
        both[f"kernel{8 * dtype.itemsize}: {name}"] = Job(arrays, job.options | {"backend": "fused"})
    return both


def jobs(batch: int) -> dict[str, Job]:
    few = batch // 32
    channels = seclm.Scenario(surface=True).sample(batch, snr_db=15, seed=0)
    wide = seclm.Scenario(ap_antennas=8).sample(batch, snr_db=15, seed=1).H
    network = seclm.Scenario(aps=16).sample(few, snr_db=15, seed=2).H
    listeners = seclm.Scenario(users=1, user_antennas=10).sample(few, snr_db=5, seed=3).H  # more antennas than N
    surface = {name: getattr(channels, name)[:few] for name in ("H", "H_tx", "H_rx")}
    large = seclm.Scenario(users=2, aps=1, surface=True, surface_elements=32).sample(few, snr_db=15, seed=4)
    plain, some = {"H": channels.H}, {"H": channels.H[:few]}
    overheard = some | {"eavesdroppers": listeners[:, :, :2]}
    brief, per_ap = {"max_iterations": 20}, {"ap_power": [0.25] * 4}
    return {
        "quasi-newton": Job(plain),
        "complex128": Job({"H": channels.H.to(torch.complex128)}),
        "per-AP power": Job(plain, per_ap),
        "learned start": Job(plain, {"init": "learned", "max_iterations": 0}),
        **{method: Job(some, brief | {"method": method}) for method in ("fp-ccp", "fp-ccp-cdm", "srm", "zf")},
        "reduction": Job({"H": wide}),
        "diagonal RIS": Job(surface, brief),
        "BD-RIS": Job(surface, brief | {"group_size": 4}),
        "reduced BD-RIS": Job({name: getattr(large, name) for name in surface}, brief | {"group_size": 32}),
        "alternating RIS": Job(surface, {"group_size": 4, "method": "fp-ccp", "max_iterations": 2}),
        "serving": Job(some | {"serving": seclm.strongest_aps(some["H"], 2, ap_antennas=2)}, per_ap),
        "both limits": Job(some, per_ap | {"power": 0.8}),
        "many APs": Job({"H": network}, {"ap_power": [1 / 16] * 16}),
        "trusted users": Job(some | {"eavesdroppers": listeners}, {"trusted_users": True}),
        **{name: Job(overheard, {"adversary": name}) for name in ("cancelling", "colluding")},
        "artificial noise": Job(overheard, {"artificial_noise": True}),
        "uncertainty": Job(some, brief | {"uncertainty": seclm.Uncertainty(variance=0.1, draws=64, design_draws=16)}),
        **{name: Job(some, {"fairness": name}) for name in ("proportional", "max-min")},
        "minimum rate": Job(some, {"min_rate": 1.0}),
        **_limit_jobs(some),
    }


def _compare(job: Job, device: torch.device, cpu_backend: str) -> list[object]:
    """The device's torch back end against the CPU; or, if the job asks for it, its kernel against the CPU's."""
    moved, backend = job.to(device), job.options.get("backend")
    expected, cpu_seconds = _timed(lambda: job.solve(backend=backend or cpu_backend))
    # The copy waits for the device.
    actual, seconds = _timed(lambda: map_tensors(Tensor.cpu, moved.solve(backend=backend or "torch")))
    *figures, verdict = _judge(job, actual, expected)
    return [*figures, *(f"{1e6 * each / len(actual.status):,.1f}" for each in (cpu_seconds, seconds)), verdict]


def _judge(job: Job, actual: Any, expected: Any) -> list[object]:
    """The means are compared, and the device's beamformers are scored again on the CPU."""
    valid = expected.status != seclm.Status.INVALID_INPUT
    mean, wanted = (float(each.objective[valid].double().mean()) for each in (actual, expected))
    error = float((job.secrecy_of(actual) - actual.rates.secrecy)[valid].abs().max())
    allowed = KERNEL_TOLERANCE if job.options.get("backend") == "fused" else MEAN_TOLERANCE
    agrees = abs(mean - wanted) <= allowed * abs(wanted) and error <= SCORE_TOLERANCE
    agrees &= torch.equal(actual.status[~valid], expected.status[~valid])
    equal = float((actual.objective == expected.objective)[valid].double().mean())
    ratio = f"{mean / wanted:.5f}" if wanted else "-"
    return [len(valid), ratio, f"{equal:.0%}", f"{error:.0e}", "agrees" if agrees else "DIFFERS"]


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Of a second call: the first compiles kernels or loads the device's libraries."""
    call()
    start = time.perf_counter()
    return call(), time.perf_counter() - start
