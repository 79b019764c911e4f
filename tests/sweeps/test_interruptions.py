"""The same results in-process, on Dask, with a worker killed, and after the sweep itself is killed."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import seclm_torch as seclm
from seclm_torch.learned.checkpoint import default_path
from seclm_torch.sweeps import cluster
from seclm_torch.sweeps.folder import Folder

CONFIG = """
instances = 30
chunk = 4
max_iterations = 5
snr_db = 10
[variants.drawn]
scenario.eavesdroppers = 1
scenario.nmse_db = -20
[variants.read]
file = {path = "channels.npy", layout = "bkmn"}
checkpoint = "start.safetensors"
"""
CHUNKS = 16


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with the config, its input files and the in-process results."""
    folder = tmp_path_factory.mktemp("client")
    (folder / "sweep.toml").write_text(CONFIG)
    np.save(folder / "channels.npy", seclm.Scenario().sample(30, seed=9).H)
    shutil.copy(default_path(), folder / "start.safetensors")
    seclm.sweep(folder / "sweep.toml", folder / "in-process")
    return folder


def assert_same(out, home):
    result = seclm.load_sweep(out)
    assert result.complete
    np.testing.assert_equal(result.table(), seclm.load_sweep(home / "in-process").table())
    assert (Path(out) / "summary.csv").read_bytes() == (home / "in-process/summary.csv").read_bytes()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A scheduler's address and its two worker processes, which run where the client's relative paths lead nowhere."""
    elsewhere = tmp_path_factory.mktemp("workers")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, **loopback) as scheduler, Client(scheduler, set_as_default=False) as client:
        flags = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, *flags]
        workers = [subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield scheduler.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_two_dask_workers_and_then_one_killed_midway(home, dask, monkeypatch):
    address, workers = dask
    monkeypatch.chdir(home)
    seclm.sweep("sweep.toml", "two-workers", scheduler=address)
    assert_same("two-workers", home)

    save, saved = Folder.save, []

    def save_and_kill(*arguments):
        saved.append(save(*arguments))
        if len(saved) == 3:
            workers[0].kill()

    monkeypatch.setattr(Folder, "save", save_and_kill)
    with Client(address, set_as_default=False) as client:
        seclm.sweep("sweep.toml", "one-killed", scheduler=client)
        with pytest.raises(seclm.InputError, match="can't use the device"):  # a worker's error reaches the user
            seclm.sweep("sweep.toml", "no-device", scheduler=client, device="cuda:99")
    assert workers[0].poll() is not None and len(saved) == CHUNKS
    assert_same("one-killed", home)


def test_a_scheduler_that_does_not_listen_is_named(home, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours, pytest.raises(seclm.InputError, match="can't reach the Dask scheduler"):
        ours.bind(("127.0.0.1", 0))
        seclm.sweep(home / "sweep.toml", home / "unreached", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_killed_sweep_resumes_without_redoing_a_chunk(home):
    out = home / "killed"
    script = "import sys, seclm_torch; seclm_torch.sweep(*sys.argv[1:])"
    with subprocess.Popen([sys.executable, "-c", script, home / "sweep.toml", out]) as process:
        while len(list(out.glob("chunks/*/[0-9]*.npz"))) < 2 and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    kept = {path: os.stat(path).st_mtime_ns for path in out.glob("chunks/*/[0-9]*.npz")}
    assert 2 <= len(kept) < CHUNKS and not seclm.load_sweep(out).complete
    seclm.sweep(home / "sweep.toml", out)
    assert kept == {path: os.stat(path).st_mtime_ns for path in kept}
    assert_same(out, home)
