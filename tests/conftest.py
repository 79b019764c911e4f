import os

# Test processes run side by side and the matrices are small, so more threads only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
