"""Where a method iterates: in tensor operations (`eager`) or in a compiled kernel (`fused`)."""
