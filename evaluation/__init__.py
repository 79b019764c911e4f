"""The paper's comparisons, the warm-start study and the benchmarks: `python -m evaluation`."""
