"""`strongest_aps`: the usual way to choose each user's cluster."""

import torch
from torch import Tensor

from ..support import arrays, checks
from ..support.arrays import ArrayLike
from .arguments import ap_sizes
from .power import PowerLimits


def strongest_aps(H: ArrayLike, count: int, ap_antennas: ArrayLike) -> Tensor:
    """A mask [..., K, L] for `serving`: the `count` APs whose channels H [..., K, M, N] to each user have most power.

    `ap_antennas` is the antennas of every AP, or a list with those of each. A count above L picks all.

    Example:
        seclm.solve(H, ap_power=0.2, ap_antennas=4, serving=seclm.strongest_aps(H, 8, ap_antennas=4))
    """
    H = arrays.complex_array("H", H, "K, M, N").detach()
    aps = PowerLimits(ap_sizes(arrays.as_tensor("ap_antennas", ap_antennas), H.shape[-1]))
    count = min(checks.integer("the count of serving APs", count, 1), len(aps))
    power = torch.zeros(*H.shape[:-2], len(aps), dtype=torch.float64, device=H.device)
    power.index_add_(-1, aps.group_of_antenna(H.device), H.abs().double().square().sum(-2))
    strongest = power.argsort(dim=-1, descending=True, stable=True)[..., :count]
    return torch.zeros_like(power, dtype=torch.bool).scatter(-1, strongest, True)
