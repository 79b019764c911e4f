import pytest
import torch

import seclm_torch as seclm
from seclm_torch.fused import compiler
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


def test_auto_compiles_only_for_a_large_job_and_then_reuses_the_cache(restart, caplog):
    assert seclm.solve(H).backend == "torch" and not caplog.text
    assert seclm.solve(H.repeat(1000, 1, 1, 1)).backend == "fused"
    assert "compiling the fused solver for K=2, M=1, N=2" in caplog.text
    restart()
    assert seclm.solve(H).backend == "fused" and not caplog.text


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
