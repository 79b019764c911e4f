"""The pilots of users and spoofers together, and the estimates that follow from them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .estimator import Estimator, PilotLinks, add_pilots_, as_channels, for_products, own_pilots, times
from .fading import Fading, pilot_level, snr_scale


def estimator_of(fadings: Sequence[Fading]) -> Estimator:
    return Estimator(pilot_links(fadings), fadings[0].drops.scenario.pilot_groups)


def pilot_links(fadings: Sequence[Fading]) -> list[PilotLinks]:
    """Of the users' direct hop and perhaps the eavesdroppers'. Without pilots, every amplitude is zero."""
    users, s = fadings[0], fadings[0].drops.scenario
    index = users.pilot_index if s.pilots else torch.zeros_like(users.gains[..., 0], dtype=torch.int64)
    # Pilots are heard at the physical gains.
    scale = torch.as_tensor(snr_scale(users.drops, users.snr_db), dtype=torch.float64, device=index.device).view(-1, 1)
    tiers = [PilotLinks(users.unknown_covariance(), index, (pilot_level(s) / scale).sqrt().expand(index.shape))]
    for listeners in fadings[1:]:
        victims = torch.tensor([*(s.spoofed_users or ()), *[0] * (s.eavesdroppers - s.spoofers)], device=index.device)
        amplitude = scale.new_zeros(len(index), s.eavesdroppers)
        amplitude[:, : s.spoofers] = (pilot_level(s, spoofer=True) / scale).sqrt()
        tiers.append(PilotLinks(listeners.unknown_covariance(), index[:, victims], amplitude))
    return tiers


def draw_spoofed(users: Fading, listeners: Fading) -> list[dict[str, Tensor]]:
    """What `Fading.draw` gives for each, with the estimates and variances of all who send pilots."""
    fadings, estimator = (users, listeners), estimator_of((users, listeners))
    heard = _as_draw(users.pilot_noise()).contiguous()
    for fading, tier in zip(fadings, estimator.tiers, strict=True):
        add_pilots_(heard, _as_draw(fading.scattered_part), tier.pilot_index, tier.amplitude)
    results = [fading.draw() for fading in fadings]
    parts = zip(fadings, results, estimator.tiers, estimator.weights(), estimator.error_covariances(), strict=True)
    for fading, result, tier, weights, covariance in parts:
        estimate = as_channels(times(for_products(weights), own_pilots(heard, tier.pilot_index)), fading.hop.rows)
        estimate = fading.with_line_of_sight(estimate[:, 0].transpose(2, 3))
        variance = covariance.diagonal(dim1=-2, dim2=-1).real.clamp_min(0).view(estimate.shape)
        if fading is listeners:
            silent = slice(users.drops.scenario.spoofers, None)
            estimate[:, silent], variance[:, silent] = result["estimate"][:, silent], result["variance"][:, silent]
        result |= {"estimate": estimate, "variance": variance}
    return results


def _as_draw(channels: Tensor) -> Tensor:
    """[B, R, L, rows, n] as the one draw [m, 1, B, R, L]."""
    return channels.flatten(3).permute(3, 0, 1, 2)[:, None]
