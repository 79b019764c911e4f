"""What the names of a table's columns or rows say: which are indices, and which real and imaginary parts."""

import re
from collections.abc import Sequence

_INDEX_WORDS = {
    *("index", "idx", "ind", "id", "no", "nr", "num", "number", "row", "col", "column", "unnamed", "level"),
    *("user", "ue", "k", "antenna", "ant", "element", "ap", "bs", "tx", "rx", "subcarrier"),
    *("instance", "sample", "drop", "realisation", "realization", "trial", "run", "snapshot", "slot", "batch"),
}
_GLUED_INDEX = re.compile(rf"(?:{'|'.join(sorted(_INDEX_WORDS))})(?:id|idx|index|no|num|number)")
_REAL, _IMAGINARY = ("real", "re"), ("imaginary", "imag", "img", "im")
_MARKS = [
    *((real, imaginary) for real in _REAL for imaginary in _IMAGINARY),
    ("real", "imaginär"),
    ("inphase", "quadrature"),
    ("r", "i"),
    ("i", "q"),
]
_MAGNITUDES = {"abs", "mag", "magnitude", "amp", "amplitude", "modulus", "gain"}
_PHASES = {"phase", "angle", "ang", "arg"}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_SPELT_OUT = str.maketrans({"\N{BLACK-LETTER CAPITAL R}": "Re", "\N{BLACK-LETTER CAPITAL I}": "Im", "é": "e"})


def words(name: str) -> list[str]:
    """The words of `user_id`, `userId` or `User ID`, in lower case."""
    return [word.lower() for word in _WORD.findall(name.translate(_SPELT_OUT))]


def stem(name: str) -> str:
    """What h1 and h12 have in common."""
    return re.sub(r"\d+", "0", name)


def is_numbered(name: str) -> bool:
    return any(map(str.isdecimal, name))


def is_index_name(name: str) -> bool:
    """Whether a column of whole numbers under this name labels the rows. `user_id` does, and `user1` doesn't."""
    if name in ("", "#") or re.fullmatch(r"unnamed: \d+(\.\d+)?|level_\d+", name.lower()):  # from pandas
        return True
    found = words(name)
    if not found or is_numbered(name):
        return False
    return set(found) <= _INDEX_WORDS or found[-1] in ("id", "idx", "index") or bool(_GLUED_INDEX.fullmatch(found[0]))


def names_both_parts(names: Sequence[str]) -> bool:
    found = {word for name in names for word in words(name)}
    real = any(word == "re" or word.startswith(("real", "reel")) for word in found - {"realisation", "realization"})
    return real and any(word in _IMAGINARY or word.startswith("imagin") for word in found)


def names_polar_parts(names: Sequence[str]) -> bool:
    found = {word for name in names for word in words(name)}
    return bool(found & _MAGNITUDES and found & _PHASES)


def pair_parts(names: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of each real part and its imaginary part. Names without a partner are left out."""
    # Punctuation matters only between digits, where it tells h1_11 from h11_1.
    plain = [re.sub(r"(?<!\d)[\W_]|[\W_](?![\W_]*\d)", "", name.translate(_SPELT_OUT).lower()) for name in names]
    return _in_order(max((_pairs(plain, *marks) for marks in _MARKS), key=len), plain)


def _in_order(pairs: list[tuple[int, int]], names: Sequence[str]) -> list[tuple[int, int]]:
    """By their numbers if the names differ in just one, as h2 and h10 do, and otherwise as in the file."""
    pairs = sorted(pairs, key=min)
    pieces = {real: re.split(r"(\d+)", names[real]) for real, _ in pairs}
    if all(len(each) == 3 for each in pieces.values()) and len({tuple(each[::2]) for each in pieces.values()}) == 1:
        pairs.sort(key=lambda pair: int(pieces[pair[0]][1]))
    return pairs


def _pairs(names: Sequence[str], real: str, imaginary: str) -> list[tuple[int, int]]:
    """Names that differ only by these marks. Equal names pair in their order."""
    free: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        free.setdefault(name, []).append(position)
    pairs = []
    for position, name in enumerate(names):
        partners = (name[: mark.start()] + imaginary + name[mark.end() :] for mark in re.finditer(real, name))
        if position in free[name] and (partner := next(filter(free.get, partners), None)):
            free[name].remove(position)
            pairs.append((position, free[partner].pop(0)))
    return pairs
