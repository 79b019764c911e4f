"""The emulator finds the faults that it is there to find, and the driver's binding is what cuda.h declares."""

import ctypes
import subprocess

import numpy as np
import pytest

from evaluation.emulator import assembler
from evaluation.emulator.decoding import EmulationError
from evaluation.emulator.machine import POISON, Count, Machine, c_compiler
from evaluation.emulator.stand_in import ERRORS
from seclm_torch.engines.gpu import cuda


def run(body):
    """One warp on 32 words, of which the last was never written. %rd1 points at them, and %r1 is the thread."""
    ptx = f""".visible .entry test(.param .u64 test_param_0) {{
        .local .align 8 .b8 __local_depot0[8];
        ld.param.u64 %rd1, [test_param_0]; mov.u32 %r1, %tid.x; mov.u64 %rd9, __local_depot0;
        {body} ret;\n}}"""
    words = np.array([*range(31), POISON], np.uint32)
    return words, Machine(ptx).launch(
        "test", 1, 32, [words.ctypes.data], [(words.ctypes.data, words.ctypes.data + 128, 0)]
    )


def test_threads_part_in_a_loop_and_join_after_it():
    words, counts = run("""mov.b32 %r2, 0; mov.b32 %r3, 0;
        $TOP: add.s32 %r2, %r2, %r3; add.s32 %r3, %r3, 1; setp.le.s32 %p1, %r3, %r1; @%p1 bra $TOP;
        mad.wide.u32 %rd2, %r1, 4, %rd1; st.global.b32 [%rd2], %r2;""")
    assert words.tolist() == [i * (i + 1) // 2 for i in range(32)]
    assert counts[Count.WARP_INSTRUCTIONS] == 8 + 4 * 32
    assert counts[Count.THREAD_INSTRUCTIONS] == 8 * 32 + 4 * sum(range(33))


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("ld.global.b32 %r2, [%rd1+128];", "out of bounds"),
        ("st.global.b32 [%rd1+-4], %r1;", "out of bounds"),
        ("st.local.b32 [%rd9+8], %r1;", "out of bounds"),
        ("ld.global.b32 %r2, [%rd9];", "out of bounds"),
        ("ld.global.b32 %r2, [%rd1+2];", "misaligned"),
        ("ld.local.v2.b32 {%r2, %r3}, [%rd9+4];", "misaligned"),
        ("ld.global.b32 %r2, [%rd1+124]; add.rn.f32 %r3, %r2, %r2; st.global.b32 [%rd1], %r3;", "uninitialised"),
        ("ld.local.b32 %r2, [%rd9]; setp.eq.b32 %p1, %r2, 0; @%p1 bra $END; $END:", "uninitialised"),
        ("ld.global.b32 %r2, [%rd5];", "uninitialised"),
        ("sin.approx.f32 %r2, %r1;", "doesn't know"),
        ("add.f32 %r2, %r1, %r1;", "doesn't know"),
        ("mov.u32 %r2, %laneid;", "doesn't know"),
    ],
)
def test_a_fault_is_named(body, fault):
    with pytest.raises(EmulationError, match=fault):
        run(body)


def test_the_binding_is_what_the_toolkits_header_declares():
    if not (header := assembler.in_toolkit("include/cuda.h")):
        pytest.skip("there is no cuda.h of the CUDA toolkit")
    facts = [f"{name} == {value}" for name, value in (cuda.CONSTANTS | ERRORS).items()]
    facts += [f"sizeof({name}) == {ctypes.sizeof(kind)}" for name, kind in cuda.C_TYPES.items()]
    for name, parameters in cuda.PROTOTYPES.items():
        facts.append(f"__builtin_types_compatible_p(__typeof__({name}), CUresult({', '.join(parameters)}))")
    lines = [f'#include "{header}"', *(f'_Static_assert({fact}, "{fact}");' for fact in facts)]
    lines += [f"#ifdef {name}\n#error {name} stands for a later version\n#endif" for name in cuda.PROTOTYPES]
    command = [c_compiler(), "-fsyntax-only", "-x", "c", "-"]
    ended = subprocess.run(command, input="\n".join(lines), text=True, capture_output=True)
    assert ended.returncode == 0, ended.stderr
