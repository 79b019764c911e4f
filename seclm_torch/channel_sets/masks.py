"""A serving mask from a user's variable or file."""

import numpy as np

from ..errors import InputError
from ..files.nodes import shape_text
from .opening import ChannelFiles
from .side_arrays import RepeatedRows, SideArray, Sizes

_ORDERS = ("kl", "lk", "bkl", "klb", "lkb", "blk")  # without a layout, the first that fits
BOOK_MASK = "D"  # L x K in the cell-free book's code


def read_mask(files: ChannelFiles, name: str, instances: int, users: int, aps: int | None) -> np.ndarray | RepeatedRows:
    """[1 or B, K, L] bool."""
    side = SideArray(files, "serving", name)

    def fit(values: np.ndarray, sizes: Sizes) -> np.ndarray:
        is_books = files.is_book and side.var == BOOK_MASK
        orders = sorted(_ORDERS, key=lambda order: not (is_books and order.startswith("lk")))
        fitting = {order: mask for order in orders if (mask := _arranged(values, order, sizes)) is not None}
        if not fitting:
            raise InputError(
                f"the serving mask {name} is {shape_text(values.shape)}, but must be K x L = {sizes['k']} x "
                f"{sizes['l'] or 'L'}, alone or for each of the {sizes['b']:,} instances"
            )
        (order, mask), *others = fitting.items()
        side.read_as = order
        side.doubt_order([other for other, each in others if not np.array_equal(each, mask)])
        return mask

    def checked(mask: np.ndarray) -> np.ndarray:
        if not np.isin(mask, (0, 1)).all():
            raise InputError(f"the serving mask {name} must hold only 0 and 1")
        return mask != 0

    return side.read("kl", {"b": instances, "k": users, "l": aps}, fit, checked, whole="kl")


def _arranged(values: np.ndarray, order: str, sizes: Sizes) -> np.ndarray | None:
    if len(order) != values.ndim:
        return None
    mask = values.transpose([order.index(letter) for letter in "bkl" if letter in order])
    mask = mask.reshape(-1, *mask.shape[-2:])
    return (
        mask
        if len(mask) in (1, sizes["b"]) and mask.shape[1] == sizes["k"] and sizes["l"] in (None, mask.shape[2])
        else None
    )
