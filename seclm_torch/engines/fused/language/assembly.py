"""One function of a kernel, as LLVM's assembly text. Writing the text directly is several times as fast as building
llvmlite's objects, and that time is part of every first call."""

import ctypes
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

FLOATS = {32: "float", 64: "double"}


class Function:
    """Values and blocks are known by their names in the text. `declarations` are the module's."""

    def __init__(self, header: str, declarations: dict[str, None]) -> None:
        self.header, self.declarations, self.block = header, declarations, "body"
        self._entry: list[str] = []
        self._body: list[str] = []
        self._known: dict[str, str] = {}
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def do(self, instruction: str) -> None:
        self._body.append(instruction)

    def value(self, instruction: str) -> str:
        name = f"%{self.name()}"
        self._body.append(f"{name} = {instruction}")
        return name

    def pure(self, instruction: str) -> str:
        """A value that depends on its operands alone, so that an earlier one can stand for it."""
        if (name := self._known.get(instruction)) is None:
            name = self._known[instruction] = self.value(instruction)
        return name

    def intrinsic(self, name: str, kind: str, *operands: str) -> str:
        """A pure one, whose operands and result are all of one `kind`."""
        self.declarations[f"declare {kind} @llvm.{name}({', '.join([kind] * len(operands))})"] = None
        return self.pure(f"call {kind} @llvm.{name}({', '.join(f'{kind} {each}' for each in operands)})")

    def stack(self, kind: str, alignment: int = 64) -> str:
        name = f"%{self.name()}"
        self._entry.append(f"{name} = alloca {kind}, align {alignment}")
        return name

    def jump(self, target: str, unless: tuple[str, str] | None = None) -> None:
        """End the block. `unless` is a condition, and where to go if it fails."""
        self.do(f"br i1 {unless[0]}, label %{target}, label %{unless[1]}" if unless else f"br label %{target}")

    def begin(self, block: str) -> None:
        self.do(f"{block}:")
        self.block = block

    @contextmanager
    def branch(self) -> Iterator[None]:
        """Blocks that may not run, whose values later code can't use."""
        count = len(self._known)
        yield
        while len(self._known) > count:
            self._known.popitem()

    def text(self) -> str:
        return "\n".join([f"{self.header} {{", *self._entry, "br label %body", "body:", *self._body, "ret void", "}"])


@cache
def vector(element: str, lanes: int) -> str:
    """One lane is a plain scalar."""
    return f"<{lanes} x {element}>" if lanes > 1 else element


def constants(element: str, values: list[int] | list[str]) -> str:
    return f"<{', '.join(f'{element} {each}' for each in values)}>" if len(values) > 1 else str(values[0])


@cache
def splat(number: float, bits: int, lanes: int) -> str:
    """LLVM writes both precisions as the bits of a double."""
    rounded = ctypes.c_float(number).value if bits == 32 else number
    return constants(FLOATS[bits], [f"0x{struct.pack('>d', rounded).hex()}"] * lanes) if number else "zeroinitializer"
