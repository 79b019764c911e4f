"""Everything that `seclm solve` was asked for, ready to solve any range of the file's instances."""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import seclm_torch as seclm

from ..errors import InputError, unknown
from ..files.results import open_result, read_field
from ..files.source import Source
from ..limits import CHUNK_BYTES
from .levels import Levels, read_levels
from .sources import Sources, open_sources, read_chunk

if TYPE_CHECKING:
    import torch

    from ..metrics import Rates
    from ..solution import Solution

# The flags that are keywords of `solve` or `solve_ris` as they stand.
PASSED_ON = (
    "method",
    "backend",
    "streams",
    "leakage_weight",
    "starts",
    "tolerance",
    "max_iterations",
    "history",
    "group_size",
)
_CHUNK_BYTES = CHUNK_BYTES // 2  # of channels and results; the solver has its own working memory beside it


@dataclass(frozen=True)
class Job:
    sources: Sources
    levels: Levels
    options: dict[str, Any]
    init: Any  # as `solve` takes it, or the Source of an earlier result
    placement: dict[str, Any]  # device and dtype
    inputs: list[Path]  # every file that is read

    @property
    def count(self) -> int:
        return len(self.sources.direct)

    def chunks(self, result_bytes: int) -> list[range]:
        """Ranges of nearly equal length, each of which fits in memory with its result."""
        total = self.count * self.sources.instance_bytes + result_bytes
        number = max(1, min(self.count, math.ceil(total / _CHUNK_BYTES)))
        return [range(*ends) for ends in pairwise(self.count * i // number for i in range(number + 1))]

    def solve(self, chunk: range, progress: Callable[[int], Any] | bool = False) -> "Solution":
        true = read_chunk(self.sources.true, chunk, **self.placement)
        known = true | read_chunk(self.sources.estimates, chunk, **self.placement)
        levels = self.levels.keywords(chunk)
        solver: Callable[..., Solution] = seclm.solve_ris if self.sources.has_surface else seclm.solve
        solution = solver(**known, **levels, **self.options, **self._start(chunk), progress=progress)
        return replace(solution, rates=_true_rates(solution, true, levels)) if self.sources.estimates else solution

    def _start(self, chunk: range) -> dict[str, Any]:
        if not isinstance(self.init, Source):
            return {"init": self.init}
        fields = {"init": "V"}
        if self.sources.has_surface and "scattering" in self.init.names:
            fields["init_scattering"] = "scattering"
        return {keyword: read_field(self.init, name, chunk).to(**self.placement) for keyword, name in fields.items()}


def _true_rates(solution: Any, true: dict[str, "torch.Tensor"], levels: dict[str, Any]) -> "Rates":
    H, eavesdroppers = true["H"], true.get("eavesdroppers")
    if "H_tx" in true:
        from ..ris import equivalent_channel

        H = equivalent_channel(H, true["H_tx"], true["H_rx"], solution.scattering)
        if eavesdroppers is not None:
            eavesdroppers = equivalent_channel(
                eavesdroppers, true["H_tx"], true["eavesdroppers_rx"], solution.scattering
            )
    keywords = {name: levels.get(name) for name in ("noise", "weights", "eavesdropper_noise")}
    return seclm.rates(H, solution.beamformers, eavesdroppers=eavesdroppers, **keywords)


def make_job(args: argparse.Namespace) -> Job:
    sources = open_sources(args)
    levels = read_levels(args, sources)
    if args.group_size is not None and not sources.has_surface:
        raise InputError("--group-size needs a surface: give its two hops with --tx-var and --rx-var")
    options = {name: getattr(args, name) for name in PASSED_ON if getattr(args, name) is not None}
    inputs = [reader.source.path for reader in sources.true.values()]
    init = args.init
    if init not in (None, "mmse", "learned"):
        inputs.append(Path(init))
        init = _open_init(Path(init), sources)
    return Job(sources, levels, options, init, _placement(args, sources), inputs)


def _open_init(path: Path, sources: Sources) -> Any:
    if not path.suffix and not path.exists():
        raise InputError(f"{unknown('init', str(path), ['mmse', 'learned'])}, or name a checkpoint or a result file")
    if path.suffix.lower() not in (".npz", ".mat"):
        return seclm.LearnedStart(path)
    result = open_result(path)
    count = result.array("V").shape[0]
    if count != len(sources.direct):
        raise InputError(f"--init {path} has {count:,} instances, but the channels have {len(sources.direct):,}")
    return result


def _placement(args: argparse.Namespace, sources: Sources) -> dict[str, Any]:
    import torch

    try:
        torch.zeros(1, device=args.device).item()
    except (RuntimeError, AssertionError, ImportError) as error:  # torch's three ways of lacking a device
        raise InputError(f"can't use --device {args.device}: {str(error).splitlines()[0][:200]}") from None
    single = args.precision == "single" if args.precision else sources.direct.dtype == "complex64"
    return {"device": torch.device(args.device), "dtype": torch.complex64 if single else torch.complex128}
