"""The language on a GPU: a thread computes one lane, and a warp of 32 threads is a block of instances.

Arrays lie in global memory just as those of a processor with 32 lanes would, so a warp's access to an entry is one
contiguous transaction. A thread's state therefore outlives a launch, and the driver reserves no memory for it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .emitter import Emitter
from .values import Index, Mask, Real

WARP = 32
_GLOBAL = "ptr addrspace(1)"
_BYTES = {"float": 4, "double": 8, "i64": 8}


class ThreadEmitter(Emitter):
    """Among the `arguments` are "work" and "work_bytes", each warp's share of it. `regions` name the other scratch."""

    stagger, stack_alignment = 0, 8

    def __init__(self, arguments: dict[str, str], bits: int, regions: tuple[str, ...], registers: int) -> None:
        super().__init__(arguments, bits, bits, profiled=False)
        self.registers, self._interleaved = registers, {"%work", *regions}

    @contextmanager
    def entry(self, name: str) -> Iterator[None]:
        """Emit what a launch runs. It takes each argument as 64 bits."""
        slots = range(len(self._slots))
        parameters = ", ".join(f"i64 %argument{slot}" for slot in slots)
        with self._defining(f"define ptx_kernel void @{name}({parameters}) nounwind") as function:
            function.do(f"%arguments = alloca [{len(slots)} x i64], align 8")
            for slot in slots:
                self.store("i64", f"%argument{slot}", self.address("%arguments", 8 * slot))
            work = self.address("work", self.warp() * self.argument("work_bytes"))
            function.do(f"%work = getelementptr i8, ptr {work}, i64 0")
            yield

    @contextmanager
    def function(self, name: str, *, exported: bool = False) -> Iterator[Index]:
        parameters = f"{_GLOBAL} noalias %global_work, ptr noalias %arguments, i64 %index"
        with self._defining(f"define internal void @stage_{name}({parameters}) noinline nounwind") as function:
            function.do(f"%work = addrspacecast {_GLOBAL} %global_work to ptr")
            yield Index(function, "%index")

    def call(self, name: str, index: Any) -> None:
        work = self.current.pure(f"addrspacecast ptr %work to {_GLOBAL}")
        self.current.do(f"call void @stage_{name}({_GLOBAL} {work}, ptr %arguments, i64 {index})")

    def argument(self, name: str) -> Any:
        offset, kind = self._slots[name]
        if kind != "pointer":
            return super().argument(name)
        pointer = self.current.pure(f"load {_GLOBAL}, ptr {self.address('%arguments', offset)}")
        return self.current.pure(f"addrspacecast {_GLOBAL} {pointer} to ptr")

    def load(self, kind: str, address: str, alignment: int = 4) -> str:
        return super().load(kind, address, _BYTES[kind])

    def store(self, kind: str, value: object, address: str, alignment: int = 4) -> None:
        super().store(kind, value, address, _BYTES[kind])

    def broadcast(self, scalar: str, bits: int) -> Real:
        return Real(self.current, bits, 1, scalar)

    def is_clear(self, flag: str) -> Mask:
        """Nothing cancels a launch. Each is short instead."""
        return Mask(self.current, "true")

    def width(self, base: str) -> int:
        return WARP if base in self._interleaved else 1

    def first_lane(self, base: str, bits: int) -> str:
        return self.address(base, self.lane() * (bits // 8)) if base in self._interleaved else base

    def instance(self, block: Any, lane: Any) -> Any:
        return block * WARP + self.lane()

    def lane(self) -> Index:
        """This thread's place in its warp."""
        return self._special("tid") % WARP

    def warp(self) -> Index:
        """The number of this thread's warp in the launch."""
        return (self._special("ctaid") * self._special("ntid") + self._special("tid")) // WARP

    def warps(self) -> Index:
        return self._special("nctaid") * self._special("ntid") // WARP

    def clock(self) -> Index:
        """The cycles of this thread's multiprocessor."""
        self._declarations["declare i64 @llvm.nvvm.read.ptx.sreg.clock64()"] = None
        return Index(self.current, self.current.value("call i64 @llvm.nvvm.read.ptx.sreg.clock64()"))

    def count_up(self, base: str, position: int) -> Index:
        """Add one to an integer that all threads share, and give what it was."""
        address = self.address(base, 8 * position)
        return Index(self.current, self.current.value(f"atomicrmw add ptr {address}, i64 1 monotonic, align 8"))

    def _special(self, register: str) -> Index:
        function = self.current
        value = function.intrinsic(f"nvvm.read.ptx.sreg.{register}.x", "i32")
        return Index(function, function.pure(f"zext i32 {value} to i64"))
