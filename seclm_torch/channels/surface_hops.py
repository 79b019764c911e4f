"""The hops of one surface in a block of drops: their ports, their estimates from pilots, and their errors."""

from functools import cached_property

import torch
from torch import Tensor

from ..support.decompositions import solve_definite
from .correlation import LinearArray, floor
from .estimator import row_covariance
from .fading import Fading, nmse_db_of, path_scale, pilot_level, snr_scale


class SurfaceFading(Fading):
    """A hop to or from a surface. An element that transmits too has a front and a back port, and a link uses one."""

    def draw(self) -> dict[str, Tensor]:
        arrays = super().draw()
        if self._is_piloted:
            arrays["estimate"] = self.with_line_of_sight(self._pilot_estimate())
        axis = 3 if self._is_first else 4
        return {part: self._at_ports(arrays[part], axis) for part in ("truth", "estimate") if part in arrays}

    def error_covariance(self) -> Tensor:
        """[B, nodes, ports, ports]: E[e^H e] of the error e between the ports and an antenna of each AP or receiver."""
        C = self._scattered_covariance
        if self._is_piloted:
            C = C - self._pilot_amplitude * self._pilot_weights @ C
        elif self.hidden == "positions":
            C = self.hidden_gains()[..., None, None] * torch.eye(C.shape[-1], dtype=C.dtype, device=C.device)
        elif self.hidden:
            wave = self._elements.steering() * (self.gains * (1 - self.share)).sqrt()[..., None]
            C = C + wave[..., :, None] * wave[..., None, :].conj()
        else:
            nmse_db = nmse_db_of(self.drops.scenario, self.hop)
            C = C * (0 if nmse_db is None else 10 ** (nmse_db / 10))
        return self._at_ports(self._at_ports(row_covariance(C, 1), 3), 4).flatten(1, 2)

    @property
    def _is_first(self) -> bool:
        return self.hop.source == "aps"

    @property
    def _is_piloted(self) -> bool:
        return self.hop.target == "users" and self.drops.scenario.pilots is not None

    @property
    def _elements(self) -> LinearArray:
        return self.receiver if self._is_first else self.sender

    @cached_property
    def _scattered_covariance(self) -> Tensor:
        return self.scattered * self._elements.matrices()

    def _at_ports(self, values: Tensor, axis: int) -> Tensor:
        """Links [B, receivers, senders, ., .] with their elements along `axis` as ports."""
        if not self.drops.scenario.surface_transmits:
            return values
        in_front = self.links.frontal(receiving=self._is_first)[..., None, None] >= 0
        return torch.stack([values * in_front, values * ~in_front], axis + 1).flatten(axis, axis + 1)

    @cached_property
    def _pilot_amplitude(self) -> Tensor:
        """[B, 1, 1, 1, 1], of one element's pilot over the noise.

        The pilots are repeated under as many orthogonal settings as all surfaces have elements, and all APs' antennas
        are combined, knowing the first hop.
        """
        s, drops, surface = self.drops.scenario, self.drops, self.hop.source
        first_hop = drops.links("aps", surface).gain * path_scale(drops, "aps", surface, self.snr_db)
        collected = s.ap_antennas * first_hop.sum(2, keepdim=True) * sum(each.elements for each in s.surfaces.values())
        return (pilot_level(s) * collected / snr_scale(drops, self.snr_db)).sqrt()[..., None, None]

    @cached_property
    def _pilot_weights(self) -> Tensor:
        """[B, K, 1, r, r]: the MMSE estimate of one antenna's row is this matrix times what its pilot brings."""
        C, amplitude = self._scattered_covariance, self._pilot_amplitude
        heard = self._of_own_group(amplitude.square() * C)
        heard.diagonal(dim1=-2, dim2=-1).mul_(1 + floor(C.shape[-1], self.drops.scenario.spacing)).add_(1)
        return solve_definite(heard, amplitude * C).mH

    def _pilot_estimate(self) -> Tensor:
        hop, groups = self.hop, self.drops.scenario.pilot_groups
        noise = self.drops.draws.complex_normal(f"{hop.source} pilot noise", groups, 1, hop.rows, hop.columns)
        noise = noise.take_along_dim(self.pilot_index[:, :, None, None, None], 1)
        return (self._of_own_group(self._pilot_amplitude * self.scattered_part) + noise) @ self._pilot_weights.mT

    def _of_own_group(self, values: Tensor) -> Tensor:
        """[B, K, ...]: for each user, the sum over those that share its pilots."""
        shares = self.pilot_index[:, :, None] == self.pilot_index[:, None]
        return (shares.to(values.dtype) @ values.flatten(2)).view(values.shape)
