"""What a solve should cost on a GPU. No figure here is measured on one; docs/methods/gpu.md gives the reasoning."""

from ..cost import EXPECTED_CALLS, Workload

LAUNCH_SECONDS = 0.25  # that a launch should last. A display's watchdog ends one after 2 s or more
LAUNCH_CYCLES = 2**28  # the same on a multiprocessor's clock, at 1.1 GHz
_LONGEST_TURN = 1.0  # seconds for a thread to prepare one instance, which can't be split
_THREAD_INSTRUCTION = 3e-8  # seconds, on a full GPU with slow memory
_PREPARING_STEPS = 12  # that the reduction and a search cost about as much as

# Seconds on an A100: for the launches of a step on torch, for each number that it holds, and for a kernel's instruction
_TORCH_STEP, _TORCH_ENTRY, _KERNEL_INSTRUCTION = 1.6e-3, 7e-11, 1e-12
_CHECKING, _COMPILING = 6.0, 5.0  # seconds to start the self-check's process, and as a multiple of the CPU's compiling


def step_instructions(workload: Workload) -> float:
    """Of one thread, fitted to the emulator's counts."""
    return 0.8 * workload.operations + 5 * workload.entries


def turn_seconds(workload: Workload) -> float:
    """For every thread to prepare one instance."""
    proposals = workload.plan.proposals
    steps = _PREPARING_STEPS + workload.plan.starts + (2 * proposals.passes if proposals else 0)
    return steps * step_instructions(workload) * _THREAD_INSTRUCTION


def fits_a_thread(workload: Workload) -> bool:
    return turn_seconds(workload) <= _LONGEST_TURN


def compile_seconds(workload: Workload) -> float:
    """By LLVM and then by the driver, with the self-check."""
    return _CHECKING + _COMPILING * workload.compile_seconds(2)


def allowance(workload: Workload, count: int) -> float:
    """The seconds of compiling that calls of `count` instances repay."""
    each = workload.entries * _TORCH_ENTRY - step_instructions(workload) * _KERNEL_INSTRUCTION
    launches = _TORCH_STEP * workload.steps / workload.plan.starts
    return EXPECTED_CALLS * (launches + count * workload.steps * each)
