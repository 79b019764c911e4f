import os
from pathlib import Path

# Test processes run side by side and the matrices are small, so more threads only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Kernels outlive a run, as they do for users, but stay out of the user's own cache.
os.environ.setdefault("SECLM_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))
