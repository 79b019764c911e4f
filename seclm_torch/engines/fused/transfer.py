"""Moves a block of instances between the caller's arrays, one instance per row, and lane arrays."""

from typing import Any

from .language.assembly import FLOATS, constants
from .language.emitter import Emitter, LaneArray
from .language.values import Index, where
from .signature import ROWS, STRIDES


def read(array: LaneArray, name: str, block: Any, part: Any = 0, parts: Any = 1) -> None:
    """Fill `array` from the pointer argument `name`, whose rows have `parts` times its size."""
    code, whole = array.code, _whole_tiles(array)
    for tile in code.loop(whole // code.lanes):
        first = tile * code.lanes
        addresses = [_row_entry(array, name, block, lane, part, parts, first) for lane in range(code.lanes)]
        for i, entry in enumerate(_transposed(array, [code.load(array.vector, each) for each in addresses])):
            code.store(array.vector, entry, array.address(first + i))
    for lane in code.loop(code.lanes if whole < array.size else 0):
        for i in code.small(array.size, whole):
            address = _row_entry(array, name, block, lane, part, parts, i)
            array.store_lane(i, lane, code.load(FLOATS[array.bits], address))


def write(array: LaneArray, name: str, block: Any) -> None:
    """Store `array` in the pointer argument `name`. Lanes go last to first, so spare ones are overwritten."""
    code, whole = array.code, _whole_tiles(array)
    for tile in code.loop(whole // code.lanes):
        first = tile * code.lanes
        rows = _transposed(array, [str(array.flat()[first + i]) for i in range(code.lanes)])
        for lane in reversed(range(code.lanes)):
            code.store(array.vector, rows[lane], _row_entry(array, name, block, lane, 0, 1, first))
    for countdown in code.loop(code.lanes if whole < array.size else 0):
        lane = code.lanes - 1 - countdown
        for i in code.small(array.size, whole):
            code.store(FLOATS[array.bits], array.load_lane(i, lane), _row_entry(array, name, block, lane, 0, 1, i))


def read_option(array: LaneArray, name: str, block: Any) -> None:
    """Fill `array` from one of `STRIDES`. Most options are one number, expanded."""
    code = array.code
    row_stride, stride = map(code.argument, STRIDES[name])
    for lane in code.loop(code.lanes):
        first = code.integer("rows", _instance(code, block, lane)) * row_stride
        for i in code.small(array.size):
            array.store_lane(i, lane, code.load(FLOATS[64], code.address(name, (first + i * stride) * 8)))


def write_integer(array: LaneArray, entry: int, name: str, block: Any) -> None:
    """Store an entry that is a whole number in the 64-bit integers `name`, as `write` would."""
    code = array.code
    for countdown in code.loop(code.lanes):
        lane = code.lanes - 1 - countdown
        row = code.integer(ROWS[name], _instance(code, block, lane))
        code.store("i64", array.whole(entry, lane), code.address(name, row * 8))


def _whole_tiles(array: LaneArray) -> int:
    """How many entries move as square tiles. For a few, the shuffles would only lengthen the compile."""
    lanes = array.code.lanes
    return array.size - array.size % lanes if array.size > 2 * lanes > 2 else 0


def _row_entry(array: LaneArray, name: str, block: Any, lane: Any, part: Any, parts: Any, entry: Any) -> str:
    """The address of an entry of a lane's instance."""
    code = array.code
    row = _instance(code, block, lane)
    if name in ROWS:
        row = code.integer(ROWS[name], row)
    return code.address(name, ((row * parts + part) * array.size + entry) * (array.bits // 8))


def _instance(code: Emitter, block: Any, lane: Any) -> Index:
    """A lane's place in the chunk. The spare lanes of the last block share the last instance."""
    instance, count = code.instance(block, lane), code.argument("count")
    return where(count > instance, instance, count - 1)


def _transposed(array: LaneArray, vectors: list[str]) -> list[str]:
    """A square of the array's vectors, transposed by log2(lanes) perfect shuffles."""
    function, lanes, kind, half = array.code.current, array.code.lanes, array.vector, array.code.lanes // 2
    halves = [constants("i32", [s + i + j * lanes for i in range(half) for j in (0, 1)]) for s in (0, half)]
    for _ in range(half.bit_length()):
        vectors = [
            function.value(f"shufflevector {kind} {vectors[i]}, {kind} {vectors[i + half]}, <{lanes} x i32> {order}")
            for i in range(half)
            for order in halves
        ]
    return vectors
