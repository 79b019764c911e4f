"""A serving mask from a user's file."""

import numpy as np

from ..errors import InputError
from ..files.nodes import shape_text
from ..files.source import Source

_ORDERS = ((0, 1), (1, 0), (0, 1, 2), (2, 0, 1), (2, 1, 0), (0, 2, 1))  # to [K, L] or [B, K, L]; the first that fits


def read_mask(source: Source, name: str, instances: int, users: int, aps: int | None) -> np.ndarray:
    """[1 or B, K, L] bool. The variable is K x L, with the instances first or last, or L x K where that differs."""
    values = source.values(name)
    orders = [order for order in _ORDERS if len(order) == values.ndim]
    fitting = [mask.reshape(-1, *mask.shape[-2:]) for mask in map(values.transpose, orders)]
    fitting = [
        mask
        for mask in fitting
        if len(mask) in (1, instances) and mask.shape[1] == users and aps in (None, mask.shape[2])
    ]
    wanted = f"K x L = {users} x {aps or 'L'}, alone or for each of the {instances:,} instances"
    if not fitting:
        raise InputError(f"the serving mask {name} is {shape_text(values.shape)}, but must be {wanted}")
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"the serving mask {name} must hold only 0 and 1")
    if values.ndim == 3 and values.shape[0] != len(fitting[0]) and users == fitting[0].shape[2] and len(fitting) > 1:
        raise InputError(f"the serving mask {name} could be K x L or L x K: store it as B x K x L")
    return fitting[0] != 0
