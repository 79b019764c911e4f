"""The cell-free book's fractional power control."""

import torch
from torch import Tensor

from .drop_statistics import Network


def fractional_powers(network: Network, norms: Tensor, local: bool) -> Tensor:
    """[K, L], the mean power of each link, for directions whose own mean powers are `norms` [K, L].

    Local schemes follow the book's (6.36): an AP shares its limit in proportion to sqrt(gain).

    Centralised ones follow its (7.43). With omega_k the largest share of beam k's power on one AP, and
    q_k = (omega_k x the sum of its cluster's gains)^(-1/2), user k gets q_k x the least, over its APs, of
    limit_l / (the sum of omega_i q_i over the users i of AP l).
    """
    gains = network.gains * network.serving
    if local:
        return network.limits * ratio(gains.sqrt(), gains.sqrt().sum(0))
    shares = ratio(norms, norms.sum(1, keepdim=True))
    largest = shares.amax(1, keepdim=True)
    wanted = ratio(torch.ones_like(largest), (largest * gains.sum(1, keepdim=True)).sqrt())
    loads = (largest * wanted * network.serving).sum(0) / network.limits
    return shares * ratio(wanted, (loads * network.serving).amax(1, keepdim=True))


def ratio(above: Tensor, below: Tensor) -> Tensor:
    """Zero where `below` is, as for a link that isn't served."""
    return torch.where(below > 0, above / torch.where(below > 0, below, 1), 0)
