"""`Uncertainty`: what is known of channels that are not known exactly."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from torch import Tensor

from ..errors import InputError
from ..support import checks
from ..support.arrays import ArrayLike
from ..support.sizes import check_size

_KINDS = ("variance", "covariance", "samples")
_HOPS = ("tx_", "rx_", "eavesdropper_rx_")
HOP_ERRORS = tuple(prefix + kind for prefix in _HOPS for kind in _KINDS[:2])


class JointErrors(Protocol):
    """Errors that are correlated between receivers: a dataclass whose tensors lead with the batch axes."""

    @property
    def batch_shape(self) -> tuple[int, ...]: ...

    def draw(self, generator: np.random.Generator, count: int) -> list[Tensor]:
        """The users' errors [B, count, K, M, N], and any eavesdroppers' [B, count, E, M_e, N]."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Uncertainty:
    """Makes `solve` maximise the utility of each user's expected secrecy rate, and `rates` report means.

    Attributes:
        variance: of an independent complex Gaussian error on each entry of `H`, to whose shape it broadcasts.
        eavesdropper_variance: the same for `eavesdroppers`. Without those, its shape [..., E, M_e, N] gives
            eavesdroppers of mean zero.
        covariance: in place of `variance`, [..., K, L, n, n]: E[e^H e] of the error e [1, n] in one receive antenna's
            channel from one AP. For APs of unequal size give `ap_antennas`, and pad each block to the largest.
        eavesdropper_covariance: the same, [..., E, L, n, n].
        joint: `Channels.joint_errors`. With it, the reported rates keep the correlation between the errors of
            receivers that share a pilot. `Channels.uncertainty()` passes it with the covariances.
        samples: in place of `variance`, draws [..., S, K, M, N] of the users' whole channels from any distribution.
        eavesdropper_samples: the same, [..., S, E, M_e, N]. Sample s of both is one joint draw.
        tx_variance, rx_variance, eavesdropper_rx_variance: with a surface, the same as `variance` for its hops `H_tx`,
            `H_rx` and `eavesdroppers_rx`. The fields above are then those of the direct channels.
        tx_covariance, rx_covariance, eavesdropper_rx_covariance: in their place, [..., L or K or E, S, r, r]: E[e^H e]
            of the error e [1, r] between one antenna of that AP or receiver and each of S surfaces of r elements.
            S = 1 gives the covariance over all elements.
        draws: how many draws the reported rates come from; 1,000, or all samples that the design didn't use.
        design_draws: how many other draws the design uses; 32 or more by default, and at most half of the samples.
        seed: the same seed gives the same draws.
        outage_rate: in bit/s/Hz, a scalar or [..., K]. `Rates.outage` is the share of draws with less secrecy rate.

    Example:
        seclm.solve(H_estimate, uncertainty=seclm.Uncertainty(variance=0.1, outage_rate=2)).rates.outage
    """

    variance: ArrayLike | None = None
    eavesdropper_variance: ArrayLike | None = None
    covariance: ArrayLike | None = None
    eavesdropper_covariance: ArrayLike | None = None
    joint: JointErrors | None = None
    samples: ArrayLike | None = None
    eavesdropper_samples: ArrayLike | None = None
    tx_variance: ArrayLike | None = None
    rx_variance: ArrayLike | None = None
    eavesdropper_rx_variance: ArrayLike | None = None
    tx_covariance: ArrayLike | None = None
    rx_covariance: ArrayLike | None = None
    eavesdropper_rx_covariance: ArrayLike | None = None
    draws: int | None = None
    design_draws: int | None = None
    seed: int = 0
    outage_rate: ArrayLike | None = None

    def __post_init__(self) -> None:
        given = [
            [prefix + kind for kind in _KINDS if getattr(self, prefix + kind, None) is not None]
            for prefix in ("", "eavesdropper_", *_HOPS)
        ]
        for names in given:
            if len(names) > 1:
                raise InputError(f"give either {names[0]} or {names[1]}, not both")
        if not any(given):
            raise InputError(
                "Uncertainty needs a variance or samples, or a covariance, of the users, the eavesdroppers or a hop"
            )
        checks.integer("seed", self.seed, 0)
        if self.draws is not None:
            check_size("draws", checks.integer("draws", self.draws, 1))
        if self.design_draws is not None:
            check_size("design draws", checks.integer("design_draws", self.design_draws, 2))

    @property
    def of_hops(self) -> list[str]:
        """The names of the fields that are given for a surface's hops."""
        return [name for name in HOP_ERRORS if getattr(self, name) is not None]
