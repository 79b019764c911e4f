import multiprocessing
import os
import sys
import threading
import time
from unittest import mock

import pytest
import torch

import seclm_torch as seclm
from seclm_torch import tuning
from seclm_torch.engines import cost
from seclm_torch.engines.fused import cache, compiler
from tests.channel_samples import gaussian

H = gaussian(3, 2, 1, 2, dtype=torch.complex64)


@pytest.fixture
def restart(tmp_path, monkeypatch, caplog):
    """Starts with an empty cache folder. Calling it forgets all but the folder, as a new process would."""
    monkeypatch.setenv("SECLM_CACHE_DIR", str(tmp_path))

    def forget():
        monkeypatch.setattr(compiler, "_loaded", {})
        caplog.clear()

    forget()
    return forget


def test_auto_gives_the_same_bits_whatever_the_cache_holds(restart, caplog):
    first = seclm.solve(H)
    assert first.backend == "fused" and "compiling the fused solver for K=2, M=1, N=2" in caplog.text
    restart()
    assert torch.equal(seclm.solve(H).beamformers, first.beamformers) and not caplog.text


def test_a_cached_kernel_does_not_draw_a_job_that_is_not_worth_compiling(restart):
    before = seclm.solve(H, method="mmse").backend
    seclm.solve(H, method="mmse", backend="fused")
    assert before == seclm.solve(H, method="mmse").backend == "torch"


def test_an_edit_outdates_exactly_the_kernels_that_it_changes(restart, monkeypatch, caplog):
    seclm.solve(H, backend="fused")
    monkeypatch.setattr(tuning, "SOFTENING", 0.4)  # which the sum of rates doesn't use
    restart()
    seclm.solve(H, backend="fused")
    assert not caplog.text
    monkeypatch.setattr(tuning, "SHRINK", tuning.SHRINK / 2)
    restart()
    seclm.solve(H, backend="fused")
    assert "compiling" in caplog.text


def test_a_full_folder_loses_the_kernels_that_were_used_longest_ago(restart, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3 * 1032)
    (tmp_path / "notes.txt").write_text("not ours" * 1000)
    for age, key in enumerate("abc"):
        cache.write(key, bytes(1000))
        os.utime(tmp_path / f"{key}.kernel", (age, age))
    cache.read("a")
    cache.write("d", bytes(1000))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c", "d", "notes"]


def test_every_level_of_optimisation_gives_the_same_bits(restart, monkeypatch):
    found = []
    for level in compiler.LEVELS:
        monkeypatch.setattr(cost, "LEVELS", [level])
        monkeypatch.setattr(cost, "ALLOWANCE", 100)
        found.append(seclm.solve(H, backend="fused", ap_antennas=1, ap_power=0.5, fairness="max-min").beamformers)
        assert [kernel.level for kernel in compiler._loaded.values()] == [level]
    assert torch.equal(found[0], found[1]) and torch.equal(found[0], found[2])


def test_a_call_with_several_kernels_says_so_once(restart, caplog):
    seclm.solve(torch.cat([H, 1e4 * H]), backend="fused")
    assert len(compiler._loaded) > 1 and caplog.text.count("compiling") == 1


def _solve_and_count_compiles(counts):
    with mock.patch.object(compiler, "machine_code", wraps=compiler.machine_code) as compiles:
        seclm.solve(H, backend="fused")
    counts.put(compiles.call_count)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_processes_compile_a_kernel_once_even_if_forked_while_another_compiles(restart):
    context = multiprocessing.get_context("fork")
    other = threading.Thread(target=seclm.solve, args=(H[:, :1],), kwargs={"backend": "fused"})
    other.start()
    while other.is_alive() and not compiler.lock.locked():
        time.sleep(0.001)
    counts = context.Queue()
    workers = [context.Process(target=_solve_and_count_compiles, args=(counts,), daemon=True) for _ in range(3)]
    for worker in workers:
        worker.start()
    assert sorted(counts.get(timeout=60) for _ in workers) == [0, 0, 1]
    other.join()


def test_a_damaged_cache_file_is_replaced(restart, tmp_path, caplog):
    expected = seclm.solve(H, backend="fused").beamformers
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:-100])
    restart()
    assert torch.equal(seclm.solve(H, backend="fused").beamformers, expected) and "compiling" in caplog.text


def test_an_unwritable_cache_costs_only_a_note(restart, tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SECLM_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert seclm.solve(H, backend="fused").objective.min() > 0
    assert "SECLM_CACHE_DIR" in caplog.text
