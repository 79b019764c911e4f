"""The fadings of one drop and their estimates, from matrices that are factorised once."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ..support.batched import Batched
from .draws import Draws
from .estimator import (
    Estimator,
    PilotLinks,
    add_pilots_,
    as_channels,
    for_products,
    own_pilots,
    row_covariance,
    square_root,
    times,
)


@dataclass(frozen=True, repr=False, kw_only=True)
class DropLinks(Batched):
    """The links of a drop's users, or of its eavesdroppers. A link has m = `antennas` x n entries, row by row."""

    antennas: int
    scattered: Tensor  # [..., R, L, m, m], E[x x^H] of a link's scattered part x
    plane_wave: Tensor | None = None  # [..., R, L, m], its line of sight, whose phase is new in every fading
    unknown: Tensor | None = None  # like `scattered`, of what isn't known before the pilots, where that differs
    pilot_index: Tensor  # [..., R]
    amplitude: Tensor  # [..., R], of its pilots over the noise
    nmse: Tensor  # [..., R], the share of the scattered power that isn't known before the pilots
    hidden: Tensor  # [..., R], bool: whether even the line of sight is unknown

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.amplitude.shape[:-1])

    @property
    def ap_antennas(self) -> int:
        return self.scattered.shape[-1] // self.antennas

    @property
    def channel_shape(self) -> tuple[int, int, int]:
        receivers, aps = self.scattered.shape[-4:-2]
        return receivers, self.antennas, aps * self.ap_antennas

    def correlation(self) -> Tensor:
        wave = self.plane_wave
        whole = self.scattered if wave is None else self.scattered + wave[..., :, None] * wave[..., None, :].conj()
        return row_covariance(torch.as_tensor(whole), self.antennas)

    def pilot_links(self) -> PilotLinks:
        return PilotLinks(self.scattered if self.unknown is None else self.unknown, self.pilot_index, self.amplitude)


class DropFading:
    """For `links` with one batch axis, by their names in `Channels`. Drawing needs a batch of one drop."""

    def __init__(self, links: dict[str, DropLinks], key: int) -> None:
        self.links, self.key = links, key
        self.groups = 1 + max(links["H"].pilot_index.flatten().tolist(), default=0)

    @property
    def estimator(self) -> Estimator:
        return Estimator([each.pilot_links() for each in self.links.values()], self.groups)

    def variances(self) -> dict[str, Tensor]:
        """[1, R, M, N], of each entry's error."""
        return {name: variance for name, (_, _, variance) in self._factorised.items()}

    def draw(self, seed: int, first: int, count: int) -> dict[str, tuple[Tensor, Tensor]]:
        """The truth and the estimate, [count, R, M, L, n]."""
        users = self.links["H"].scattered
        draws = Draws(seed, first, count, users.device)

        def white(name: str, size: int, receivers: int) -> Tensor:
            values = draws.complex_normal(f"drop {self.key}: {name}", size, receivers, users.shape[2])
            return values.transpose(0, 1)[:, :, None]

        heard, scattered, results = white("pilot noise", users.shape[-1], self.groups).contiguous(), {}, {}
        for name, links in self.links.items():
            factor = self._factorised[name][0]
            scattered[name] = times(factor, white(name, len(factor), factor.shape[3]))
            add_pilots_(heard, scattered[name], links.pilot_index, links.amplitude)
        for name, links in self.links.items():
            (factor, weights, _), truth, nmse = self._factorised[name], scattered[name], links.nmse[..., None]
            estimate = times(weights, own_pilots(heard, links.pilot_index))
            if (nmse < 1).any():
                other = times(factor, white(f"{name} error", len(factor), factor.shape[3]))
                estimate += (1 - nmse) * truth + (nmse * (1 - nmse)).sqrt() * other
            if links.plane_wave is not None:
                sight = white(f"{name} phase", 1, factor.shape[3]).sgn() * links.plane_wave.movedim(-1, 0)[:, None]
                truth, estimate = truth + sight, estimate + sight * ~links.hidden[..., None]
            results[name] = (as_channels(truth, links.antennas)[0], as_channels(estimate, links.antennas)[0])
        return results

    @cached_property
    def _factorised(self) -> dict[str, tuple[Tensor, Tensor, Tensor]]:
        """The factor of the fading, the weights of the estimate, and the variances."""
        estimator, parts = self.estimator, {}
        matrices = zip(self.links.items(), estimator.weights(), estimator.error_covariances(), strict=True)
        for (name, links), weights, error in matrices:
            variance = torch.diagonal(error, dim1=-2, dim2=-1).real.clamp_min(0).unflatten(-1, (links.antennas, -1))
            factor = square_root(links.scattered)
            parts[name] = (for_products(factor), for_products(weights), variance.transpose(2, 3).flatten(3))
        return parts
