"""A second device, emulated on the CPU."""

from evaluation.emulator.tensors import DEVICE, Literals, Operations, Remote

__all__ = ["DEVICE", "Literals", "Operations", "Remote"]
