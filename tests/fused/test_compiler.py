import pytest
import torch

import seclm_torch as seclm
from seclm_torch.backends.fused import compiler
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


def test_any_new_or_changed_module_outdates_the_kernels(tmp_path):
    digests = {compiler.source_digest(tmp_path)}
    (tmp_path / "deep").mkdir()
    for text in ("FLOOR = 1", "FLOOR = 2"):
        (tmp_path / "deep" / "new.py").write_text(text)
        digests.add(compiler.source_digest(tmp_path))
    assert len(digests) == 3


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
