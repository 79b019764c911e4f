"""Turns PTX text into the interpreter's instructions. Whatever it doesn't know, it refuses."""

import re
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np

from .instructions import OPERATIONS

Kind = IntEnum("Kind", "ENTER CALCULATE SELECT AND OR CLOCK LOAD STORE ATOMIC_ADD CALL BRANCH")
Space = IntEnum("Space", "GENERIC GLOBAL LOCAL")
SPECIAL_REGISTERS = ("%tid.x", "%ntid.x", "%ctaid.x", "%nctaid.x")
_VARIANTS = {name: number for number, name in enumerate(OPERATIONS)}
_FUNCTION = re.compile(r"\.(func|entry)\s+(\w+)\s*\(([^)]*)\)\s*\{(.*?)\n\}", re.DOTALL)
_STATEMENT = re.compile(r"([$\w]+):|(?:@(!?)(%\w+)\s+)?([.\w]+)\s*([^;]*);")
_ACCESS = re.compile(r"(ld|st)(?:\.(global|local|param))?(?:\.nc)?(?:\.v([24]))?\.[busf](32|64)")
_ADDRESS = re.compile(r"\[([%\w]+)(?:\+(-?\d+))?\]")
_GAP = 64  # bytes between the frames of a stack, so that an overrun meets none of them


class EmulationError(RuntimeError):
    """PTX that the emulator doesn't know, or a fault in running it."""


@dataclass
class Instruction:
    """As interpreter.c declares it. Operands are registers, and so are constants and parameters."""

    kind: int
    variant: int = 0
    guard: int = 0
    negated: int = 0
    d: int = 0
    a: int = 0
    b: int = 0
    c: int = 0
    offset: int = 0
    size: int = 0
    alignment: int = 0
    counted: int = 1  # 0 for the further parts of one instruction of PTX
    line: int = 0


class Decoded:
    """A module. No function is recursive, so each has registers and a frame of its own."""

    def __init__(self, ptx: str) -> None:
        self.lines: list[str] = []
        self.registers = {name: number for number, name in enumerate(("none", *SPECIAL_REGISTERS))}
        self.constants: dict[int, int] = {0: 0}  # by register
        self.starts: dict[str, int] = {}
        self.stack_bytes = _GAP
        self._code: list[Instruction] = []
        self._calls: list[tuple[Instruction, str]] = []
        functions = _FUNCTION.findall(re.sub(r"//.*", "", ptx))
        self.entries = [name for kind, name, _, _ in functions if kind == "entry"]
        self.parameters = {
            name: [self._register(name, each) for each in re.findall(r"\w+_param_\d+", declared)]
            for _, name, declared, _ in functions
        }
        for _, name, _, body in functions:
            self._decode_function(name, body)
        for call, name in self._calls:
            call.offset = self.starts[name]
        self.code = np.array([list(vars(each).values()) for each in self._code], np.int64)

    def _decode_function(self, function: str, body: str) -> None:
        code, labels, branches = self._code, {}, {}
        self.starts[function] = first = len(code)
        code.append(entry := Instruction(Kind.ENTER, offset=self.stack_bytes))
        for label, negated, guard, name, rest in _STATEMENT.findall(body):
            if label:
                labels[label] = len(code)
            elif name == ".local" and (frame := re.search(r"\.b8\s+(\w+)\[(\d+)\]", rest)):
                self.constants[self._register(function, frame[1])], entry.size = entry.offset, int(frame[2])
                self.stack_bytes += -(-entry.size // _GAP) * _GAP + _GAP
            elif name not in (".reg", ".param", ".pragma"):
                self.lines.append(f"`{name} {' '.join(rest.split())}` in {function}")
                if name in ("bra", "bra.uni", "ret"):
                    branches[len(code)] = rest.strip()
                for number, each in enumerate(self._decode(function, name, rest)):
                    each.guard, each.negated = self._register(function, guard or "none"), int(bool(negated))
                    each.line, each.counted = len(self.lines) - 1, int(number == 0)
                    code.append(each)
        entry.variant = labels[""] = len(code)
        for place, label in branches.items():
            code[place].offset = labels[label]
        for place, join in _joins(code, first + 1, list(branches)).items():
            code[place].variant = join

    def _decode(self, function: str, name: str, rest: str) -> list[Instruction]:
        address = _ADDRESS.search(rest)
        words = re.findall(r"[-%$.\w]+", _ADDRESS.sub("", rest))
        if name in ("bra", "bra.uni", "ret"):
            return [Instruction(Kind.BRANCH)]
        if name in ("call", "call.uni") and words[0] in self.parameters:
            self._calls.append((call := Instruction(Kind.CALL), words[0]))
            pairs = zip(self.parameters[words[0]], words[1:], strict=True)
            return [*(_move(theirs, self._register(function, mine)) for theirs, mine in pairs), call]
        if words[1:] == ["%clock64"]:
            return [Instruction(Kind.CLOCK, d=self._register(function, words[0]))]
        operands = [self._register(function, word) for word in words]
        if address:
            base, offset = self._register(function, address[1]), int(address[2] or 0)
            if access := _ACCESS.fullmatch(name):
                return self._accesses(access, operands, base, offset)
            if re.fullmatch(r"atom(\.relaxed)?(\.sys|\.gpu)?(\.global)?\.add\.u64", name):
                fields = {"d": operands[0], "a": base, "b": operands[1], "offset": offset, "size": 8, "alignment": 8}
                return [Instruction(Kind.ATOMIC_ADD, Space.GLOBAL, **fields)]
        elif "{" not in rest:
            fields = dict(zip("dabc", operands, strict=False))
            if name in OPERATIONS and len(operands) == 1 + len(OPERATIONS[name].operands):
                return [Instruction(Kind.CALCULATE, _VARIANTS[name], **fields)]
            if re.fullmatch(r"selp\.[busf](16|32|64)", name):
                return [Instruction(Kind.SELECT, **fields)]
            if name in ("and.pred", "or.pred"):
                return [Instruction(Kind.AND if name == "and.pred" else Kind.OR, **fields)]
        raise EmulationError(f"the emulator doesn't know {self.lines[-1]}")

    def _accesses(self, access: re.Match, operands: list[int], base: int, offset: int) -> list[Instruction]:
        """One for each element of a vector. The first must be aligned for them all."""
        loads, space, size = access[1] == "ld", access[2] or "generic", int(access[4]) // 8
        if len(operands) != int(access[3] or 1) or (space == "param" and (offset or access[3])):
            raise EmulationError(f"the emulator doesn't know {self.lines[-1]}")
        if space == "param":
            return [_move(operands[0], base, 8 * size) if loads else _move(base, operands[0], 8 * size)]
        parts = [
            Instruction(
                Kind.LOAD if loads else Kind.STORE,
                Space[space.upper()],
                a=base,
                offset=offset + number * size,
                size=size,
                alignment=size if number else size * len(operands),
                **{"d" if loads else "b": register},
            )
            for number, register in enumerate(operands)
        ]
        return sorted(parts, key=lambda part: part.d == base)  # a load may overwrite its own address

    def _register(self, function: str, word: str) -> int:
        if word in self.registers:
            return self.registers[word]
        if number := re.fullmatch(r"0[fd]([0-9A-F]+)|(-?\d+)U?|(0x[0-9a-fA-F]+)U?", word):
            self.constants[len(self.registers)] = int(number[1], 16) if number[1] else int(number[2] or number[3], 0)
            return self.registers.setdefault(word, len(self.registers))
        if not re.fullmatch(r"%(p|r|rs|rd|f|fd)\d+|%SPL?|\w*param_?\d+|__local_depot\d+", word):
            raise EmulationError(f"the emulator doesn't know the operand {word} in {function}")
        return self.registers.setdefault(f"{function} {word}", len(self.registers))


def _move(target: int, source: int, bits: int = 64) -> Instruction:
    return Instruction(Kind.CALCULATE, _VARIANTS[f"mov.b{bits}"], d=target, a=source)


def _joins(code: list[Instruction], first: int, branches: list[int]) -> dict[int, int]:
    """For each branch of the function that ends `code`, the first instruction on every path from it to the end."""
    end = len(code)
    starts = sorted({first, end, *(place + 1 for place in branches), *(code[place].offset for place in branches)})
    successors = {}
    for start, following in pairwise(starts):
        last = code[following - 1]
        jumps = last.kind == Kind.BRANCH
        successors[start] = [last.offset] * jumps + [following] * (not jumps or last.guard > 0)
    dominators = dict.fromkeys(successors, frozenset(starts)) | {end: frozenset([end])}
    changed = True
    while changed:
        before = dict(dominators)
        for start in reversed(successors):
            dominators[start] = frozenset.intersection(*(dominators[each] for each in successors[start])) | {start}
        changed = before != dominators
    blocks = {following - 1: start for start, following in pairwise(starts)}
    return {
        place: max(dominators[blocks[place]] - {blocks[place]}, key=lambda each: len(dominators[each]))
        for place in branches
    }
