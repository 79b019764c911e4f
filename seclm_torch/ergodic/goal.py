"""What tuning maximises: a utility of the users' ergodic secrecy rates, estimated from some fadings."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from .drop_statistics import squared

_SOFTPLUS_WIDTH = 0.05  # bit/s/Hz: below this, proportional fairness goes on as a straight line


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The options of `precode` for one drop."""

    fairness: str
    weights: Tensor  # [K]
    leakage_weight: float
    bound: str
    adversary: str
    trusted_users: bool

    def rates(self, users: Tensor, outsiders: Tensor | None = None) -> Tensor:
        """[K], intended - leakage_weight x leakage in bit/s/Hz, as `ergodic_rates` reports them but at less cost.

        Of each user's streams, the users hear `users` [F, K, K, M, d] and any eavesdroppers `outsiders`
        [F, E, K, M_e, d], in noise of unit power. The listener's axis comes before the sender's.
        """
        own = users.diagonal(dim1=1, dim2=2).movedim(-1, 1)
        others = 1 - torch.eye(users.shape[1], dtype=users.dtype.to_real(), device=users.device)[..., None, None]
        crossing = _gram(users) * others
        clutter = _plus_identity(crossing.sum(2))
        if self.bound == "hardening":
            mean = own.mean(0, keepdim=True)
            signal, noise = _gram(mean), (clutter + _gram(own - mean)).mean(0, keepdim=True)
        else:
            signal, noise = _gram(own), clutter
        intended = (_log_det(noise + signal) - _log_det(noise)).mean(0)

        listeners = [] if self.trusted_users else [crossing]
        listeners += [] if outsiders is None else [_gram(outsiders)]
        if not (listeners and self.leakage_weight):
            return intended / math.log(2)
        if self.adversary == "colluding":
            pooled = (_gram(users.mH) * others).sum(1) * (not self.trusted_users)
            if outsiders is not None:
                pooled = pooled + _gram(outsiders.mH).sum(1)
            leakage = _log_det(_plus_identity(pooled)).mean(0)
        else:
            leakage = torch.cat([self._decodable(each).mean(0) for each in listeners]).amax(0)
        return (intended - self.leakage_weight * leakage) / math.log(2)

    def utility(self, rates: Tensor, softness: float) -> Tensor:
        """Of `rates` [K]. Its corners are rounded over `softness` in bit/s/Hz; a large one makes it nearly a sum."""
        if self.fairness == "sum":
            return (self.weights * rates).sum()
        if self.fairness == "proportional":
            scaled = rates / max(softness, _SOFTPLUS_WIDTH)
            return (self.weights * torch.where(scaled < -15, scaled, softplus(scaled.clamp_min(-15)).log())).sum()
        counted = (self.weights * rates)[self.weights > 0]
        if not softness:
            return counted.min()
        width = softness * self.weights[self.weights > 0].log().mean().exp()
        return -width * torch.logsumexp(-counted / width, 0)

    def _decodable(self, heard: Tensor) -> Tensor:
        """[F, R, K] in nats, from the covariance [F, R, K, m, m] of each signal at each listener."""
        if self.adversary == "cancelling":
            return _log_det(_plus_identity(heard))
        total = heard.sum(2, keepdim=True)
        return _log_det(_plus_identity(total)) - _log_det(_plus_identity(total - heard))


def _gram(signals: Tensor) -> Tensor:
    """[..., m, m] of [..., m, d]. It is real for one antenna, and otherwise in double precision."""
    if signals.shape[-2] == 1:
        power = squared(signals)
        return power if signals.shape[-1] == 1 else power.sum(-1, keepdim=True)
    signals = signals.to(torch.complex128)
    return (signals[..., :, None, :] * signals[..., None, :, :].conj()).sum(-1)


def _plus_identity(matrices: Tensor) -> Tensor:
    return matrices + torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)


def _log_det(matrices: Tensor) -> Tensor:
    return matrices.squeeze((-2, -1)).log() if matrices.shape[-1] == 1 else torch.linalg.slogdet(matrices).logabsdet
