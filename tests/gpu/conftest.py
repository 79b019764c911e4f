import pytest

from evaluation.emulator.machine import c_compiler
from seclm_torch.engines.gpu import self_check


@pytest.fixture(autouse=True)
def needs_a_c_compiler():
    if not c_compiler():
        pytest.skip("the emulated GPU needs a C compiler")


@pytest.fixture
def unchecked(monkeypatch):
    """A self-check starts a process, which takes seconds."""
    monkeypatch.setattr(self_check, "require", lambda *arguments: None)
