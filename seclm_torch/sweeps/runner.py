"""`sweep`: plan the chunks that a folder lacks, run them, and save each as it finishes."""

import heapq
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm.auto import tqdm

from ..errors import InputError, UnitsWarning
from ..support.caller import warn_caller
from ..support.toml import read_toml
from ..version import __version__
from .chunk import SolvedChunk, run_task
from .cluster import connect, run_on_cluster
from .config import expand
from .folder import Folder
from .own_objects import Own
from .results import SweepResult
from .sources import InputFiles
from .work import PointWork, plan_work

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    scheduler: "str | Client | None" = None,
    device: str = "cpu",
    progress: bool = False,
) -> SweepResult:
    """Solve every point of a grid, or what an earlier run of the same config left undone, and write summary.csv.

    Args:
        config: a TOML file, or the same as a dict. Paths in it are relative to the file, or to the working directory.
            A dict may also hold a function as `method`, and the `objective`, `constraints` and `data` of `solve`.
            An array in those leads with a row for each instance, or with an axis of length 1. A text in `data`, such
            as "H" or "gains", stands for that array of each instance's `Channels`, as the transmitter knows it.
        out: the folder for the results.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`; by default all runs in this process.
        device: where each chunk is solved, as the process that solves it names its devices.
        progress: whether to show a progress bar with the time left.

    Example:
        result = seclm.sweep({"instances": 1000, "grid": {"snr_db": [0, 15], "method": ["srm", "fp-ccp"]}}, "out")
        result.summary()["secrecy_sum"]
    """
    with planned_sweep(config, device) as work:
        return run_sweep(work, out, scheduler, progress)


@contextmanager
def planned_sweep(config: str | os.PathLike[str] | Mapping[str, Any], device: str) -> Iterator[list[PointWork]]:
    """The checked work of every point. Its files stay open until the block ends."""
    if isinstance(config, Mapping):
        points, home = expand(config), Path()
    elif isinstance(config, str | os.PathLike):
        points, home = expand(read_toml(Path(config))), Path(config).parent
    else:
        raise InputError(f"config must be the path of a TOML file or a dict, not a {type(config).__name__}")
    with closing(InputFiles(home)) as inputs:
        work = plan_work(points, inputs, str(device))
        try:
            yield work
        finally:
            for each in {id(x): x for point in points for x in point.settings.values() if isinstance(x, Own)}.values():
                each.note_own_changes()


def run_sweep(work: list[PointWork], out: str | os.PathLike[str], scheduler: Any, progress: bool) -> SweepResult:
    folder = Folder(Path(out))
    with nullcontext() if scheduler is None else connect(scheduler) as client:
        folder.claim([each.entry for each in work], __version__)
        left = sum(work[point].count(first) for point, first in _missing(work, folder))
        tasks = (work[point].task(point, first) for point, first in _missing(work, folder))
        chunks = map(run_task, tasks) if client is None else run_on_cluster(client, tasks, progress)
        _save(chunks, folder, left, sum(each.instances for each in work), progress)
    result = SweepResult(folder)
    result.write_summary()
    return result


def _missing(work: list[PointWork], folder: Folder) -> Iterator[tuple[int, int]]:
    """(point, first instance) of each chunk to do.

    All points advance together, so the estimate of the time left is fair and an unfinished sweep has every curve.
    """

    def chunks(point: int, each: PointWork) -> Iterator[tuple[float, int, int]]:
        return ((first / each.instances, point, first) for first in range(0, each.instances, each.chunk))

    merged = heapq.merge(*(chunks(point, each) for point, each in enumerate(work)))
    return ((point, first) for _, point, first in merged if not folder.has(point, first))


def _save(chunks: Iterator[SolvedChunk], folder: Folder, left: int, total: int, progress: bool) -> None:
    warned = False
    look = {"desc": "sweep", "unit": " instances", "smoothing": 0, "disable": not progress}
    look["mininterval"] = 0.1 if sys.stderr.isatty() else 10  # a log file gets a line now and then
    with tqdm(total=total, initial=total - left, **look) as bar:
        for chunk in chunks:
            folder.save(chunk.point, chunk.first, chunk.columns)
            bar.update(len(chunk.columns["status"]))
            if chunk.units_warning and not warned:
                warn_caller(chunk.units_warning, UnitsWarning)
                warned = True
