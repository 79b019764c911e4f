"""Where a plan runs: in tensor operations (`eager`) or in one compiled kernel (`fused`)."""
