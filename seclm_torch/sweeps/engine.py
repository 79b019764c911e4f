"""`sweep`: plan the chunks that a folder lacks, run them, and save each as it finishes."""

import heapq
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from .. import __version__
from ..errors import InputError, UnitsWarning
from .chunk import Outcome, run_task
from .cluster import connect, run_on_cluster
from .config import expand, read_toml
from .folder import Folder
from .jobs import Job, make_jobs
from .results import SweepResult


def sweep(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    scheduler: Any = None,
    device: str = "cpu",
    progress: bool = False,
) -> SweepResult:
    """Solve every point of a grid, or what an earlier run of the same config left undone, and write summary.csv.

    Args:
        config: a TOML file, or the same as a dict. Paths in it are relative to the file, or to the working directory.
        out: the folder for the results.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`; by default all runs in this process.
        device: where each chunk is solved, as the process that solves it names its devices.
        progress: whether to show a progress bar with the time left.

    Example:
        result = seclm.sweep({"instances": 1000, "grid": {"snr_db": [0, 15], "method": ["srm", "fp-ccp"]}}, "out")
        result.summary()["secrecy_sum"]
    """
    if isinstance(config, Mapping):
        points, home = expand(config), Path()
    elif isinstance(config, str | os.PathLike):
        points, home = expand(read_toml(Path(config))), Path(config).parent
    else:
        raise InputError(f"config must be the path of a TOML file or a dict, not a {type(config).__name__}")
    jobs, folder = make_jobs(points, home, str(device)), Folder(Path(out))
    with nullcontext() if scheduler is None else connect(scheduler) as client:
        folder.claim([job.entry for job in jobs], __version__)
        left = sum(jobs[point].count(first) for point, first in _missing(jobs, folder))
        tasks = (jobs[point].task(point, first) for point, first in _missing(jobs, folder))
        outcomes = map(run_task, tasks) if client is None else run_on_cluster(client, tasks, progress)
        _save(outcomes, folder, left, sum(job.instances for job in jobs), progress)
    result = SweepResult(folder)
    result.write_summary()
    return result


def _missing(jobs: list[Job], folder: Folder) -> Iterator[tuple[int, int]]:
    """(point, first instance) of each chunk to do.

    All points advance together, so the estimate of the time left is fair and an unfinished sweep has every curve.
    """

    def chunks(point: int, job: Job) -> Iterator[tuple[float, int, int]]:
        return ((first / job.instances, point, first) for first in range(0, job.instances, job.chunk))

    merged = heapq.merge(*(chunks(point, job) for point, job in enumerate(jobs)))
    return ((point, first) for _, point, first in merged if not folder.has(point, first))


def _save(outcomes: Iterator[Outcome], folder: Folder, left: int, total: int, progress: bool) -> None:
    warned = False
    look = {"desc": "sweep", "unit": " instances", "smoothing": 0, "disable": not progress}
    look["mininterval"] = 0.1 if sys.stderr.isatty() else 10  # a log file gets a line now and then
    with tqdm(total=total, initial=total - left, **look) as bar:
        for outcome in outcomes:
            folder.save(outcome.point, outcome.first, outcome.columns)
            bar.update(len(outcome.columns["status"]))
            if outcome.units_warning and not warned:
                warnings.warn(outcome.units_warning, UnitsWarning, stacklevel=3)
                warned = True
