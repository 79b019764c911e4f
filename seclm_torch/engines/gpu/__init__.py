"""The fused solver on an NVIDIA GPU. The mathematics is that of `fused`; this folder schedules and launches it."""
