"""Fractional programming: the auxiliary variables, the two transforms and their gradients. All in nat.

A link (e, k) is user k's signal Z = H_e V_k at receiver e: the intended link if e = k, and a leak otherwise. Its
clutter is X (E_k for the intended link, X[e, k] for a leak), and its total covariance is M = X + Z Z^H. Then

    rate                  logdet(I + Gamma)                                    Gamma = Z^H X^-1 Z
    Lagrangian dual       rate - tr Gamma + tr((I + Gamma) Z^H M^-1 Z)         Y = M^-1 Z
    quadratic transform   rate - tr Gamma + tr((I + Gamma) (2 Re Z^H Y - Y^H M Y))

With Gamma and Y held, both transforms bound the rate from below, and touch it where Gamma and Y were computed.
Gradients are with respect to the conjugate, which is half of autograd's. Tensors lead with the batch axis, but are
views of the batch-last memory of `links`, which keeps the small products fast.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..model import links


@dataclass(frozen=True)
class Auxiliaries:
    """The variables of all links, where `...` is [B, K + E, K], or of the intended links alone, where it is [B, K]."""

    Z: Tensor  # [B, K + E, K, M, d] every received signal at the expansion point
    gamma: Tensor  # [..., d, d]
    Y: Tensor  # [..., M, d]
    rates: Tensor  # [...]
    interference_inverse: Tensor  # [B, K + E, M, M] E_e^-1

    def intended(self) -> "Auxiliaries":
        """The intended links out of all."""
        return Auxiliaries(self.Z, _own(self.gamma), _own(self.Y), _own(self.rates), self.interference_inverse)

    def leaks(self) -> Tensor:
        """[B, K + E, K]: the rates of all links, with zero at e = k."""
        return self.rates * _is_leak(self.Z)

    def terms(self) -> tuple[Tensor, Tensor]:
        """The linear term Y (I + Gamma) [..., M, d] and the quadratic term Y (I + Gamma) Y^H [..., M, M]."""
        linear = self.Y + _product(self.Y, self.gamma)
        return linear, _product(linear, self.Y.mH)


def auxiliaries(H: Tensor, V: Tensor) -> Auxiliaries:
    """Gamma and Y of all links, for normalised channels H [B, K + E, M, N] and beamformers V [B, K, N, d]."""
    signals = links.received(H, V)
    inverses, logdets = links.invert(links.covariances(signals))
    intended, leak = links.decodable(logdets)
    leak.diagonal().copy_(intended.mT)
    clutter, total = _clutter_and_total(inverses)
    Z = _batch_first(signals)
    return Auxiliaries(Z, *_gamma_and_y(Z, clutter, total), leak.permute(2, 0, 1), _batch_first(inverses)[:, :, -1])


def intended_auxiliaries(H: Tensor, V: Tensor) -> Auxiliaries:
    """`auxiliaries(H, V).intended()` without the work on the leaks, for the users' channels H [B, K, M, N]."""
    signals = links.received(H, V)
    slots = links.covariances(signals)
    inverses, logdets = links.invert(torch.stack([slots[:, :, :, -1], slots.diagonal(dim1=2, dim2=3).mT], 3))
    clutter, total = _batch_first(inverses).unbind(2)
    Z = _batch_first(signals)
    return Auxiliaries(Z, *_gamma_and_y(_own(Z), clutter, total), (logdets[:, 1] - logdets[:, 0]).mT, clutter)


def lagrangian_dual(expansion: Auxiliaries, H: Tensor, V: Tensor) -> Tensor:
    """[B, K + E, K]: the first transform of all links at (H, V), with Gamma held. Differentiable."""
    Z, total = _signals_and_totals(H, V)
    return _transform(expansion, Z.mH @ torch.linalg.solve_ex(total, Z).result)


def quadratic_transform(expansion: Auxiliaries, H: Tensor, V: Tensor) -> Tensor:
    """[B, K + E, K]: the surrogate of all links at (H, V), with Gamma and Y held. Differentiable."""
    Z, total = _signals_and_totals(H, V)
    return _transform(expansion, 2 * Z.mH @ expansion.Y - expansion.Y.mH @ total @ expansion.Y)


def eavesdropper_shares(expansion: Auxiliaries, tau: Tensor | None = None) -> Tensor:
    """[B, K + E, K]: 1 at each user's worst eavesdropper, or softmax(leak / tau) over them for tau [B] in nat."""
    is_leak = _is_leak(expansion.Z)
    leaks = expansion.rates.masked_fill(~is_leak, -math.inf)
    if tau is None:
        return torch.zeros_like(leaks).scatter_(1, leaks.argmax(1, keepdim=True), 1) * is_leak
    exponents = (leaks - expansion.leaks().amax(1, keepdim=True)) / tau[:, None, None]
    terms = exponents.clamp(-30, 0).exp()  # the clamp avoids subnormal numbers, which are slow
    return terms * is_leak / terms.sum(1, keepdim=True)


def intended_model(own: Auxiliaries, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The intended links' surrogates, summed with weights [B, K], as a quadratic in the users' received signals.

    Returns its gradient [B, K, K, M, d] at the expansion point and its curvature [B, K, M, M] at each user.
    """
    scale = weights[:, :, None, None]
    curvature = own.terms()[1] * scale
    gradient = _product(-curvature[:, :, None], own.Z[:, : weights.shape[1]])
    _own(gradient).copy_(own.Y * scale)  # what Y (I + Gamma) - curvature Z comes to, without the cancellation
    return gradient, curvature


def leakage_gradient(expansion: Auxiliaries, penalties: Tensor) -> Tensor:
    """[B, K + E, K, M, d]: the gradient in Z of the leaks' surrogates, summed with penalties [B, K + E, K]."""
    linear, quadratic = _leakage_terms(expansion, penalties)
    gradient = linear - quadratic
    _own(gradient).zero_()  # a receiver has cancelled its own signal
    return gradient


def printed_leakage_gradient(expansion: Auxiliaries, penalties: Tensor, H: Tensor) -> Tensor:
    """[B, K, N, d]: half of the paper's formula for the gradient in V, which is not that gradient."""
    linear, quadratic = _leakage_terms(expansion, penalties)
    return to_beamformers(H, linear).real - to_beamformers(H, quadratic) / 2


def to_beamformers(H: Tensor, gradient: Tensor) -> Tensor:
    """A gradient in Z [B, K + E, K, M, d] as the gradient in V [B, K, N, d]."""
    batch, receivers, users, antennas, streams = gradient.shape
    stacked = H.flatten(1, 2).mH @ gradient.transpose(2, 3).reshape(batch, receivers * antennas, users * streams)
    return stacked.unflatten(2, (users, streams)).transpose(1, 2)


def to_transmitter(H: Tensor, curvature: Tensor) -> Tensor:
    """sum_e H_e^H curvature_e H_e [B, N, N], for curvatures [B, K + E, M, M] at the receivers."""
    return H.flatten(1, 2).mH @ (curvature @ H).flatten(1, 2)


def _leakage_terms(expansion: Auxiliaries, penalties: Tensor) -> tuple[Tensor, Tensor]:
    """What H_e^H turns into the paper's A_k (I + Gamma_k) and sum_j B_j V_k."""
    linear, quadratic = (term * penalties[..., None, None] for term in expansion.terms())
    return linear, _product(quadratic.sum(2, keepdim=True), expansion.Z)


def _gamma_and_y(Z: Tensor, clutter_inverse: Tensor, total_inverse: Tensor) -> tuple[Tensor, Tensor]:
    return _product(Z.mH, _product(clutter_inverse, Z)), _product(total_inverse, Z)


def _transform(expansion: Auxiliaries, ratio: Tensor) -> Tensor:
    return expansion.rates + (ratio + expansion.gamma @ ratio - expansion.gamma).diagonal(dim1=-2, dim2=-1).real.sum(-1)


def _signals_and_totals(H: Tensor, V: Tensor) -> tuple[Tensor, Tensor]:
    signals = links.received(H, V)
    return _batch_first(signals), _clutter_and_total(links.covariances(signals))[1]


def _clutter_and_total(slots: Tensor) -> tuple[Tensor, Tensor]:
    """X and M of all links, [B, K + E, K, M, M] each, from the slots of `links`; or their inverses, from those."""
    clutter, total = slots[:, :, :, :-1].clone(), slots[:, :, :, -1:].repeat(1, 1, 1, slots.shape[3] - 1, 1)
    clutter.diagonal(dim1=2, dim2=3).copy_(total.diagonal(dim1=2, dim2=3))
    total.diagonal(dim1=2, dim2=3).copy_(slots[:, :, :, :-1].diagonal(dim1=2, dim2=3))
    return _batch_first(clutter), _batch_first(total)


def _batch_first(matrices: Tensor) -> Tensor:
    return matrices.permute(4, 2, 3, 0, 1)


def _own(per_link: Tensor) -> Tensor:
    """[B, K, ...]: a view of the entries e = k of [B, K + E, K, ...]."""
    return per_link.diagonal(dim1=1, dim2=2).movedim(-1, 1)


def _is_leak(Z: Tensor) -> Tensor:
    return ~torch.eye(Z.shape[1], Z.shape[2], dtype=torch.bool, device=Z.device)


def _product(a: Tensor, b: Tensor) -> Tensor:
    """a @ b for many small matrices, as elementwise operations that follow their memory layout."""
    columns, rows = a.resolve_conj()[..., None].unbind(-2), b.resolve_conj()[..., None, :].unbind(-3)
    product = columns[0] * rows[0]
    for column, row in zip(columns[1:], rows[1:], strict=True):
        product.addcmul_(column, row)
    return product
