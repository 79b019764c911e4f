"""`cooperation_clusters`: which APs serve which users, from the gains and the pilots."""

import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays
from ..support.arrays import ArrayLike


def cooperation_clusters(gains: ArrayLike, pilot_index: ArrayLike) -> Tensor:
    """A mask [..., K, L] for `serving`: the cell-free book's dynamic cooperation clusters (its Algorithm 4.1).

    On each pilot of `pilot_index` [..., K], an AP serves the user to whom it has the highest of `gains` [..., K, L].
    Every user is also served by its own strongest AP.

    Example:
        serving = seclm.cooperation_clusters(channels.gains, channels.pilot_index)
    """
    gains = arrays.as_tensor("gains", gains).detach()
    if gains.ndim < 2 or gains.is_complex() or 0 in gains.shape[-2:]:
        raise InputError(f"gains must be real, of shape [..., K, L], but is {gains.dtype} of {list(gains.shape)}")
    if pilot_index is None:
        raise InputError("cooperation clusters need the pilot of each user; without pilots, use seclm.strongest_aps")
    index = arrays.broadcast(
        "pilot_index", arrays.as_tensor("pilot_index", pilot_index, gains.device), gains.shape[:-1]
    )
    gains, mask = gains.double(), torch.zeros_like(gains, dtype=torch.bool)
    for pilot in index.unique():
        sends = (index == pilot)[..., None]
        strongest = torch.where(sends, gains, -torch.inf).argmax(-2, keepdim=True)
        mask |= torch.zeros_like(mask).scatter(-2, strongest, True) & sends
    return mask.scatter(-1, gains.argmax(-1, keepdim=True), True)
