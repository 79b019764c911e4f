import gc
import os
from pathlib import Path

import pytest

# Test processes run side by side and the matrices are small, so more threads only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Kernels outlive a run, as they do for users, but stay out of the user's own cache.
os.environ.setdefault("SECLM_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))


@pytest.fixture(autouse=True, scope="session")
def quickest_compiles():
    """Every level of optimisation gives the same bits, as `fused/test_compiler.py` shows."""
    from seclm_torch.engines import cost

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cost, "LEVELS", range(1))
        yield


def pytest_collection_finish():
    """The imported packages hold a million objects, which every full garbage collection would walk again."""
    gc.freeze()
    gc.set_threshold(20_000)
