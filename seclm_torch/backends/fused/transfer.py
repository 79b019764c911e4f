"""Moves a block of instances between the caller's arrays, one instance per row, and lane arrays."""

from typing import Any

from llvmlite import ir

from .language.emitter import Emitter, LaneArray
from .language.values import FLOATS, INDEX, Index, Real, where
from .signature import ROWS, STRIDES


def read(array: LaneArray, name: str, block: Any, part: Any = 0, parts: Any = 1) -> None:
    """Fill `array` from the pointer argument `name`, whose rows have `parts` times its size."""
    code, builder = array.code, array.code.builder
    whole = _whole_tiles(array)
    for tile in code.loop(whole // code.lanes):
        first = tile * code.lanes
        addresses = [_row_entry(array, name, block, lane, part, parts, first) for lane in range(code.lanes)]
        rows = [builder.load(address, typ=array.vector, align=4) for address in addresses]
        for i, vector in enumerate(_transposed(code, rows)):
            builder.store(vector, array.address(first + i), align=code.alignment(array.bits))
    for lane in code.loop(code.lanes if whole < array.size else 0):
        for i in code.small(array.size, whole):
            value = builder.load(_row_entry(array, name, block, lane, part, parts, i), typ=FLOATS[array.bits])
            builder.store(value, array.address(i, lane))


def write(array: LaneArray, name: str, block: Any) -> None:
    """Store `array` in the pointer argument `name`. Lanes go last to first, so spare ones are overwritten."""
    code, builder = array.code, array.code.builder
    whole = _whole_tiles(array)
    for tile in code.loop(whole // code.lanes):
        first = tile * code.lanes
        rows = _transposed(code, [array.flat()[first + i].value for i in range(code.lanes)])
        for lane in reversed(range(code.lanes)):
            builder.store(rows[lane], _row_entry(array, name, block, lane, 0, 1, first), align=4)
    for countdown in code.loop(code.lanes if whole < array.size else 0):
        lane = code.lanes - 1 - countdown
        for i in code.small(array.size, whole):
            builder.store(array.load_lane(i, lane), _row_entry(array, name, block, lane, 0, 1, i))


def read_option(array: LaneArray, name: str, block: Any) -> None:
    """Fill `array` from one of `STRIDES`. Most options are one number, expanded."""
    code = array.code
    row_stride, stride = map(code.argument, STRIDES[name])
    for lane in code.loop(code.lanes):
        first = code.integer("rows", _instance(code, block, lane)) * row_stride
        for i in code.small(array.size):
            value = code.builder.load(code.address(name, (first + i * stride) * 8), typ=FLOATS[64])
            code.builder.store(value, array.address(i, lane))


def write_integer(code: Emitter, number: Real, name: str, block: Any) -> None:
    """Store a whole number of each lane in the 64-bit integers `name`, as `write` would."""
    for countdown in code.loop(code.lanes):
        lane = code.lanes - 1 - countdown
        value = code.builder.fptosi(code.builder.extract_element(number.value, lane.value), INDEX)
        code.builder.store(value, code.address(name, code.integer(ROWS[name], _instance(code, block, lane)) * 8))


def _whole_tiles(array: LaneArray) -> int:
    """How many entries move as square tiles. For a few, the shuffles would only lengthen the compile."""
    return array.size - array.size % array.code.lanes if array.size > 2 * array.code.lanes else 0


def _row_entry(array: LaneArray, name: str, block: Any, lane: Any, part: Any, parts: Any, entry: Any) -> ir.Value:
    """The address of an entry of a lane's instance."""
    code = array.code
    row = _instance(code, block, lane)
    if name in ROWS:
        row = code.integer(ROWS[name], row)
    return code.address(name, ((row * parts + part) * array.size + entry) * (array.bits // 8))


def _instance(code: Emitter, block: Any, lane: Any) -> Index:
    """A lane's place in the chunk. The spare lanes of the last block share the last instance."""
    instance, count = block * code.lanes + lane, code.argument("count")
    return where(count > instance, instance, count - 1)


def _transposed(code: Emitter, vectors: list[ir.Value]) -> list[ir.Value]:
    """A square of vectors, transposed by log2(lanes) perfect shuffles."""
    half = code.lanes // 2
    halves = [code.selector([s + i + j * code.lanes for i in range(half) for j in (0, 1)]) for s in (0, half)]
    for _ in range(half.bit_length()):
        vectors = [code.builder.shuffle_vector(vectors[i], vectors[i + half], h) for i in range(half) for h in halves]
    return vectors
