"""Emulated GPUs that fail. They have a module of their own so that a self-check's process can import them."""

from evaluation.emulator.emulated_gpu import EmulatedGpu
from evaluation.emulator.stand_in import Refusal


class NoDriver(EmulatedGpu):
    def library(self):
        raise OSError("libcuda.so.1: cannot open shared object file")


class OldDriver(EmulatedGpu):
    def library(self):
        self.stand_in.version = 10_020
        return super().library()


class OldGpu(EmulatedGpu):
    def library(self):
        self.stand_in.capability = (6, 1)
        return super().library()


class Full(EmulatedGpu):
    memory = 2**16


class FullAtTheLaunch(EmulatedGpu):
    def library(self):
        def refuse(*arguments):
            raise Refusal("OUT_OF_MEMORY")

        self.stand_in.cuLaunchKernel = refuse
        return super().library()


class Wrong(EmulatedGpu):
    def load(self, ptx, names):
        return super().load(ptx.replace(b"sqrt.rn.f64", b"abs.f64"), names)
