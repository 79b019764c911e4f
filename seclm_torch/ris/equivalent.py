"""The channels through a given surface."""

import torch
from torch import Tensor

from ..results.records import ChannelRecord
from ..support.arithmetic import full_precision
from ..support.arrays import ArrayLike, as_tensor
from ..support.blocks import multiply


@full_precision
def equivalent_channel(H: ArrayLike, H_tx: ArrayLike, H_rx: ArrayLike, scattering: ArrayLike) -> Tensor:
    """H + H_rx Theta H_tx [..., K, M, N] in the finest precision of its arguments; differentiable.

    H is [..., K, M, N], H_tx [..., R, N], H_rx [..., K, M, R], and `scattering` the blocks of Theta [..., G, n, n].

    Example:
        seclm.rates(seclm.equivalent_channel(H, H_tx, H_rx, design.scattering), design.beamformers)
    """
    H, H_tx, H_rx = as_tensor("H", H), as_tensor("H_tx", H_tx), as_tensor("H_rx", H_rx)
    scattering = as_tensor("scattering", scattering)
    dtype = torch.promote_types(torch.result_type(H, H_tx), torch.result_type(H_rx, scattering))
    reflected = H_rx.to(dtype).flatten(-3, -2) @ multiply(scattering.to(dtype), H_tx.to(dtype))
    return H + reflected.unflatten(-2, H_rx.shape[-3:-1])


def channels_under(channels: ChannelRecord, scattering: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """The equivalent channels of the users and of any eavesdroppers; the direct ones where there is no surface."""
    H, listeners = channels.H, channels.eavesdroppers
    if scattering is not None and channels.H_tx is not None and channels.H_rx is not None:
        H = equivalent_channel(H, channels.H_tx, channels.H_rx, scattering)
        if listeners is not None and channels.eavesdroppers_rx is not None:
            listeners = equivalent_channel(listeners, channels.H_tx, channels.eavesdroppers_rx, scattering)
    return H, listeners
