"""Builds the LLVM module of a kernel: its functions, loops and branches."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from .assembly import FLOATS, Function, vector
from .values import Index, Mask, Real

_ARGUMENT_TYPES = {"pointer": "ptr", "index": "i64", "real": "double"}
_MAX_UNROLL = 4
_FLUSH_SUBNORMALS = 0x8040  # the FTZ and DAZ bits of x86's MXCSR


class Flow:
    """Every function takes the work area, the kernel's `arguments` in slots of 8 bytes, and one index."""

    current: Function

    def __init__(self, arguments: dict[str, str], bits: int, vector_bits: int, profiled: bool) -> None:
        self._slots = {name: (8 * slot, kind) for slot, (name, kind) in enumerate(arguments.items())}
        self.bits, self.lanes, self.profiled = bits, vector_bits // bits, profiled
        self.registers = 32 if vector_bits == 512 else 16  # each holds one number of every lane
        self.stages: list[str] = []
        self._declarations: dict[str, None] = {}
        self._functions: list[Function] = []

    def text(self) -> str:
        return "\n".join([*self._declarations, *(function.text() for function in self._functions)])

    @contextmanager
    def function(self, name: str, *, exported: bool = False) -> Iterator[Index]:
        """Emit a function's body. Gives its index argument."""
        signature = f"void @{name}(ptr noalias %work, ptr noalias %arguments, i64 %index) noinline nounwind"
        with self._defining(f"define {'' if exported else 'internal'} {signature}") as function:
            yield Index(function, "%index")

    @contextmanager
    def _defining(self, header: str) -> Iterator[Function]:
        function = Function(header, self._declarations)
        self._functions.append(function)
        outer, self.current = getattr(self, "current", function), function
        yield function
        self.current = outer

    def call(self, name: str, index: Any) -> None:
        """Call a function. A profiled kernel adds its cycles and calls to the "profile" argument."""
        before = self._cycles() if self.profiled else None
        self.current.do(f"call void @{name}(ptr %work, ptr %arguments, i64 {index})")
        if before is not None:
            amounts: list[Any] = [self._cycles() - before, 1]
            for place, amount in enumerate(amounts, 2 * self.stages.index(name)):
                self.store("i64", self.integer("profile", place) + amount, self.address("profile", 8 * place))

    def argument(self, name: str) -> Any:
        """An index argument, a real one in every lane, or a pointer."""
        offset, kind = self._slots[name]
        value = self.current.pure(f"load {_ARGUMENT_TYPES[kind]}, ptr {self.address('%arguments', offset)}")
        return self.broadcast(value, 64) if kind == "real" else Index(self.current, value) if kind == "index" else value

    def address(self, base: str, offset: Any) -> str:
        """`base` is a pointer, or the name of a pointer argument. The offset is in bytes."""
        pointer = base if base[0] == "%" else self.argument(base)
        for step in (offset.variable, offset.constant) if isinstance(offset, Index) else (offset,):
            pointer = self.current.pure(f"getelementptr i8, ptr {pointer}, i64 {step}") if step else pointer
        return pointer

    def load(self, kind: str, address: str, alignment: int = 4) -> str:
        return self.current.value(f"load {kind}, ptr {address}, align {alignment}")

    def store(self, kind: str, value: object, address: str, alignment: int = 4) -> None:
        self.current.do(f"store {kind} {value}, ptr {address}, align {alignment}")

    def integer(self, base: str, position: Any) -> Index:
        """An entry of an array of 64-bit integers."""
        return Index(self.current, self.load("i64", self.address(base, position * 8)))

    def number(self, base: str, position: Any) -> Real:
        """An entry of an array in the kernel's precision, in every lane."""
        return self.broadcast(self.load(FLOATS[self.bits], self.address(base, position * (self.bits // 8))), self.bits)

    def is_given(self, pointer: str) -> Mask:
        return Mask(self.current, self.current.pure(f"icmp ne ptr {self.argument(pointer)}, null"))

    def is_clear(self, flag: str) -> Mask:
        """Whether the integer behind a pointer argument is still 0. Another thread may set it."""
        value = self.current.value(f"load atomic i64, ptr {self.argument(flag)} monotonic, align 8")
        return Index(self.current, value) < 1

    def broadcast(self, scalar: str, bits: int) -> Real:
        kind, function = vector(FLOATS[bits], self.lanes), self.current
        first = function.pure(f"insertelement {kind} poison, {FLOATS[bits]} {scalar}, i64 0")
        every = function.pure(f"shufflevector {kind} {first}, {kind} poison, <{self.lanes} x i32> zeroinitializer")
        return Real(function, bits, self.lanes, every)

    def loop(self, stop: Any, start: Any = 0) -> Iterator[Any]:
        """`for i in code.loop(n)` emits its body once, inside a loop of the kernel."""
        fixed = isinstance(start, int) and isinstance(stop, int)
        if fixed and stop - start <= 1:
            yield from range(start, stop)
            return
        function, first, last = self.current, str(start), str(stop)
        body, latch, after, following = (function.name() for _ in range(4))
        function.jump(body, None if fixed else ((start < stop).name, after))
        before = function.block
        function.begin(body)
        with function.branch():
            counter = function.value(f"phi i64 [{first}, %{before}], [%{following}, %{latch}]")
            yield Index(function, counter)
            function.jump(latch)
            function.begin(latch)
            function.do(f"%{following} = add nsw i64 {counter}, 1")
            function.jump(body, (function.value(f"icmp slt i64 %{following}, {last}"), after))
        function.begin(after)

    def small(self, stop: Any, start: Any = 0) -> Iterator[Any]:
        """A loop that is written out in full if it is short and its bounds are known."""
        short = isinstance(start, int) and isinstance(stop, int) and stop - start <= _MAX_UNROLL
        return iter(range(start, stop)) if short else self.loop(stop, start)

    def tiles(self, count: int, size: int) -> Iterator[list[Any]]:
        """A loop over `count` indices in lists of `size`, and then the rest."""
        for tile in self.loop(count // size):
            yield [tile * size + i for i in range(size)]
        if count % size:
            yield list(range(count - count % size, count))

    @contextmanager
    def when(self, condition: Mask | bool) -> Iterator[None]:
        """Emit a block that runs only if a condition shared by all lanes holds."""
        function = self.current
        body, after = function.name(), function.name()
        function.jump(body, (str(int(condition)) if isinstance(condition, bool) else condition.name, after))
        function.begin(body)
        with function.branch():
            yield
        function.jump(after)
        function.begin(after)

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Mask], None]]:
        """An endless loop. Gives a function that emits "leave unless"."""
        function = self.current
        top, after = function.name(), function.name()

        def leave_unless(condition: Mask) -> None:
            function.jump(rest := function.name(), (condition.name, after))
            function.begin(rest)

        function.jump(top)
        function.begin(top)
        with function.branch():
            yield leave_unless
        function.jump(top)
        function.begin(after)

    @contextmanager
    def flushing_subnormals(self) -> Iterator[None]:
        """On x86, where the vanishing beams of unserved users would otherwise slow every lane."""
        function, slot = self.current, self.current.stack("i32")

        def control(name: str) -> None:
            self._declarations[f"declare void @llvm.x86.sse.{name}(ptr)"] = None
            function.do(f"call void @llvm.x86.sse.{name}(ptr {slot})")

        control("stmxcsr")
        saved = self.load("i32", slot)
        self.store("i32", function.value(f"or i32 {saved}, {_FLUSH_SUBNORMALS}"), slot)
        control("ldmxcsr")
        yield
        self.store("i32", saved, slot)
        control("ldmxcsr")

    def _cycles(self) -> Index:
        self._declarations["declare i64 @llvm.readcyclecounter()"] = None
        return Index(self.current, self.current.value("call i64 @llvm.readcyclecounter()"))


def stage(method: Callable[..., None]) -> Callable[..., None]:
    """Emit a method, which may take one index, once as a function of its own, and call that wherever it is used."""

    @wraps(method)
    def call(self: Any, *index: Any) -> None:
        code: Flow = self.code
        name = method.__name__.lstrip("_")
        if name not in code.stages:
            code.stages.append(name)
            with code.function(name) as argument:
                method(self, *[argument] * len(index))
        code.call(name, index[0] if index else 0)

    return call
