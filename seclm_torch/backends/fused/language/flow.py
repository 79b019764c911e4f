"""Builds the LLVM module of a kernel: its functions, loops and branches."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from llvmlite import ir

from .values import FLOATS, INDEX, Index, Mask, Real, index_value

POINTER = ir.PointerType()
_ARGUMENT_TYPES = {"pointer": POINTER, "index": INDEX, "real": FLOATS[64]}
_MAX_UNROLL = 4
_FLUSH_SUBNORMALS = 0x8040  # the FTZ and DAZ bits of x86's MXCSR


class Flow:
    """Every function of the module takes the kernel's `arguments` and one index."""

    def __init__(self, arguments: dict[str, str], bits: int, vector_bits: int, profiled: bool) -> None:
        self.module = ir.Module()
        self.names = list(arguments)
        self.signature = ir.FunctionType(ir.VoidType(), [*(_ARGUMENT_TYPES[k] for k in arguments.values()), INDEX])
        self.bits, self.vector_bits, self.lanes, self.profiled = bits, vector_bits, vector_bits // bits, profiled
        self.stages: list[str] = []
        self.builder: ir.IRBuilder = None

    @contextmanager
    def function(self, name: str, *, exported: bool = False) -> Iterator[Index]:
        """Emit a function's body. Gives its index argument."""
        function = ir.Function(self.module, self.signature, name)
        function.linkage = "" if exported else "internal"
        function.attributes.add("noinline")
        function.attributes.add("nounwind")
        function.args[self.names.index("work")].add_attribute("noalias")
        outer, self.builder = self.builder, ir.IRBuilder(function.append_basic_block())
        body = function.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)
        yield Index(self.builder, function.args[-1])
        self.builder.ret_void()
        self.builder = outer

    def call(self, name: str, index: Any) -> None:
        """Call a function. A profiled kernel adds its cycles and calls to the "profile" argument."""
        before = self._cycles() if self.profiled else None
        self.builder.call(self.module.globals[name], [*self.builder.function.args[:-1], index_value(index)])
        if before is not None:
            for column, amount in enumerate((self._cycles() - before, 1)):
                address = self.address("profile", 16 * self.stages.index(name) + 8 * column)
                self.builder.store((Index(self.builder, self.builder.load(address, typ=INDEX)) + amount).value, address)

    def argument(self, name: str) -> Any:
        """An index argument, a real one in every lane, or a pointer."""
        value = self.builder.function.args[self.names.index(name)]
        if value.type == FLOATS[64]:
            return self.broadcast(value)
        return Index(self.builder, value) if value.type == INDEX else value

    def integer(self, base: Any, position: Any) -> Index:
        """An entry of an array of 64-bit integers."""
        return Index(self.builder, self.builder.load(self.address(base, position * 8), typ=INDEX))

    def number(self, base: Any, position: Any) -> Real:
        """An entry of an array in the kernel's precision, in every lane."""
        return self.broadcast(self.builder.load(self.address(base, position * (self.bits // 8)), typ=FLOATS[self.bits]))

    def is_clear(self, flag: str) -> Mask:
        """Whether the integer behind a pointer argument is still 0. Another thread may set it."""
        value = self.builder.load_atomic(self.address(flag, 0), "monotonic", 8, typ=INDEX)
        return Index(self.builder, value) < 1

    def broadcast(self, scalar: ir.Value) -> Real:
        first = self.builder.insert_element(ir.VectorType(scalar.type, self.lanes)(None), scalar, INDEX(0))
        return Real(self.builder, self.builder.shuffle_vector(first, first, self.selector([0] * self.lanes)))

    def selector(self, lanes: list[int]) -> ir.Constant:
        return ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)

    def address(self, base: Any, offset: Any) -> ir.Value:
        pointer = self.argument(base) if isinstance(base, str) else base
        return self.builder.gep(pointer, [index_value(offset)], inbounds=True, source_etype=ir.IntType(8))

    def alignment(self, bits: int) -> int:
        return min(64, self.lanes * bits // 8)

    def stack(self, kind: ir.Type) -> ir.Value:
        with self.builder.goto_entry_block():
            slot = self.builder.alloca(kind)
            slot.align, slot.type = 64, POINTER  # llvmlite would otherwise type the pointer, and refuse our loads
            return slot

    def loop(self, stop: Any, start: Any = 0) -> Iterator[Any]:
        """`for i in code.loop(n)` emits its body once, inside a loop of the kernel."""
        if isinstance(start, int) and isinstance(stop, int) and stop - start <= 1:
            yield from range(start, stop)
            return
        builder = self.builder
        before = builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        counter = builder.phi(INDEX)
        counter.add_incoming(index_value(start), before)
        builder.cbranch(builder.icmp_signed("<", counter, index_value(stop)), body, after)
        builder.position_at_end(body)
        yield Index(builder, counter)
        counter.add_incoming(builder.add(counter, INDEX(1)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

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
        with self.builder.if_then(ir.IntType(1)(condition) if isinstance(condition, bool) else condition.value):
            yield

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Mask], None]]:
        """An endless loop. Gives a function that emits "leave unless"."""
        builder = self.builder
        top, after = builder.append_basic_block(), builder.append_basic_block()

        def leave_unless(condition: Mask) -> None:
            rest = builder.append_basic_block()
            builder.cbranch(condition.value, rest, after)
            builder.position_at_end(rest)

        builder.branch(top)
        builder.position_at_end(top)
        yield leave_unless
        builder.branch(top)
        builder.position_at_end(after)

    @contextmanager
    def flushing_subnormals(self) -> Iterator[None]:
        """On x86, where the vanishing beams of unserved users would otherwise slow every lane."""
        word = ir.IntType(32)
        slot, kind = self.stack(word), ir.FunctionType(ir.VoidType(), [POINTER])
        read, write = (ir.Function(self.module, kind, f"llvm.x86.sse.{name}") for name in ("stmxcsr", "ldmxcsr"))
        self.builder.call(read, [slot])
        saved = self.builder.load(slot, typ=word)
        self.builder.store(self.builder.or_(saved, word(_FLUSH_SUBNORMALS)), slot)
        self.builder.call(write, [slot])
        yield
        self.builder.store(saved, slot)
        self.builder.call(write, [slot])

    def _cycles(self) -> Index:
        name = "llvm.readcyclecounter"
        function = self.module.globals.get(name) or ir.Function(self.module, ir.FunctionType(INDEX, []), name)
        return Index(self.builder, self.builder.call(function, []))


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
