"""How other tools store channels: the letters that a tool's name stands for, given the array at hand."""

from collections.abc import Callable
from dataclasses import dataclass

from .nodes import Array

BOOK, BOOK_ESTIMATE = "cell-free-book", "Hhat"


@dataclass(frozen=True)
class Form:
    """A layout, with what a tool's name says beyond its letters."""

    letters: str
    fewest_axes: int | None = None  # the letters after these may be absent in any format
    conjugate: bool = False
    doubt: str = ""


def _sionna(array: Array, has_paths: bool, trimmed: bool) -> Form:
    """Sionna PHY has a batch axis and Sionna RT has none. RT gives a (real, imaginary) pair by default."""
    is_pair = array.dtype.kind != "c" and array.shape[:1] == (2,) and (len(array.shape) > 6 or trimmed)
    rank, pair = len(array.shape) - is_pair, "c" * is_pair
    without_batch = pair + ("kmlnpb" if has_paths else "kmlnbf")
    with_batch = without_batch.replace("k", "bk")
    if rank == 6 and (is_pair or not trimmed):
        return Form(without_batch)
    letters, other = (without_batch, with_batch) if is_pair and rank < 6 else (with_batch, without_batch)
    doubt = (
        f"is read as {letters.replace('f', 'b')}, as if MATLAB had dropped its last axes; give that --layout, or if "
        f"it has {'a' if other == with_batch else 'no'} batch axis, give the layout {other.replace('f', 'b')}"
    )
    return Form(letters, doubt=doubt if rank < 7 else "")


def _deepmimo(array: Array, has_paths: bool, trimmed: bool) -> Form:
    """Several base stations come first: as a list in Python, and as the outer cell in MATLAB."""
    rank, last = len(array.shape), "p" if has_paths else "f"
    if array.cell_axes > 1:
        return Form(f"lkmn{last}", 4)
    if rank > 5 or (rank == 5 and array.cell_axes and not array.matlab):
        return Form(f"lkmn{last}b", 5)
    if array.cell_axes:
        return Form(f"kmn{last}", 4)
    doubt = (
        "has five axes, and is read as one base station's [user, rx, tx, subcarrier, time]; give --layout kmnfb for "
        "that, or --layout lkmnf for several stations' [station, user, rx, tx, subcarrier]"
    )
    return Form(f"kmn{last}b", 4, doubt=doubt if rank == 5 else "")


def _quadriga(array: Array, has_paths: bool, trimmed: bool) -> Form:
    link = "mnpb" if has_paths else "mnfb"
    return Form((link + "kl", "k" + link, "kl" + link)[min(array.cell_axes, 2)], 4)


def _book(array: Array, has_paths: bool, trimmed: bool) -> Form:
    return Form("nbk", conjugate=True)


# Each takes the array, whether it has paths in place of subcarriers, and whether trailing axes may have been dropped.
TOOLS: dict[str, Callable[[Array, bool, bool], Form]] = {
    "sionna": _sionna,
    "deepmimo": _deepmimo,
    "quadriga": _quadriga,
    BOOK: _book,
}
