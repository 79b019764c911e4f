"""Where everything stands in a block of drops, and the large-scale gain and direction of every link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from .deployment import Deployment
from .draws import Draws

_NUGGET = 1e-9  # of independent shadowing, which keeps the correlation of users at one spot definite


@dataclass(frozen=True)
class Paths:
    """The links from each transmitting array to each receiving one."""

    gain: Tensor  # [B, receivers, senders], mean power per antenna pair
    x: Tensor  # [B, receivers, senders], from the transmitter to the receiver, in metres
    y: Tensor
    drop: float  # how far the receivers are below the transmitters
    facing: tuple[float, float] = (0.0, 0.0)  # the azimuths of the broadsides of the transmitters and of the receivers

    @cached_property
    def azimuth(self) -> Tensor:
        """Of the receiver as the transmitter sees it, in radians from the x axis."""
        return torch.atan2(self.y, self.x)

    @cached_property
    def elevation(self) -> Tensor:
        """The link's angle to the ground, in radians."""
        ground = (self.x * self.x + self.y * self.y).sqrt()
        return (abs(self.drop) / ground).atan() if self.drop else torch.zeros_like(ground)

    def direction(self, *, receiving: bool) -> Tensor:
        """The azimuth of the other end, from the broadside of the transmitter or the receiver."""
        return (self.azimuth + math.pi if receiving else self.azimuth) - self.facing[receiving]

    def frontal(self, *, receiving: bool) -> Tensor:
        """The cosine of the link's angle to that broadside, which is negative behind the array."""
        return self.direction(receiving=receiving).cos() * self.elevation.cos()

    def rician_k(self, k_db: float, slope: float) -> Tensor:
        """Line-of-sight over scattered power, which falls from `k_db` by `slope` dB per metre."""
        distance = (self.x * self.x + self.y * self.y + self.drop**2).sqrt()
        return torch.exp(math.log(10) / 10 * (k_db - slope * distance))

    @property
    def mean_gain(self) -> Tensor:
        """[B, 1, 1]"""
        return self.gain.mean(dim=(1, 2), keepdim=True)


def ap_grid(count: int, side: float) -> list[tuple[float, float]]:
    """`count` points in even rows that span a centred square: its corners for 4, its centre for 1."""

    def spaced(points: int) -> list[float]:
        return [side * (i / (points - 1) - 0.5) for i in range(points)] if points > 1 else [0.0]

    rows = round(math.sqrt(count))
    return [(x, y) for row, y in enumerate(spaced(rows)) for x in spaced(count // rows + (row < count % rows))]


class Placement:
    """The geometry of the instances that `draws` covers. Positions are [B, nodes, 2], in metres from the centre."""

    def __init__(self, scenario: Deployment, draws: Draws) -> None:
        self.scenario = scenario
        self.draws = draws

    def positions(self, nodes: str) -> Tensor:
        """Of "aps", "users", "eavesdroppers" or one of `Deployment.surfaces`."""
        s = self.scenario
        if nodes == "eavesdroppers":
            return self._eavesdroppers()
        if nodes == "users":
            return self._anywhere(nodes, s.users) if s.cluster_radius is None else self._clustered(s.cluster_radius)
        if nodes == "aps" and s.random_aps:
            return self._anywhere(nodes, s.aps)
        return self._at(s.ap_positions or ap_grid(s.aps, s.ap_side) if nodes == "aps" else [s.surfaces[nodes].position])

    def links(self, source: str, target: str) -> Paths:
        s, surfaces = self.scenario, self.scenario.surfaces
        heights = {"aps": s.ap_height, **dict.fromkeys(surfaces, s.surface_height)}
        drop = heights[source] - heights.get(target, s.user_height)
        x, y = offsets = _offsets(self.positions(source), self.positions(target))
        if s.wrap_around:  # to the nearest copy of the transmitter
            offsets.sub_((offsets / s.area_side).round_(), alpha=s.area_side)
        squared_distance = (x * x + y * y + drop**2).clamp_min(1)  # the law holds from its 1 m reference on
        ends = [surfaces.get(nodes) for nodes in (source, target)]
        facing = (ends[0].facing if ends[0] else 0.0, ends[1].facing if ends[1] else 0.0)
        if s.physical_surface and any(ends):
            gain = 10 ** (-s.surface_path_loss_db / 10) * squared_distance ** (-s.surface_path_loss_exponent / 2)
            paths = Paths(gain, x, y, drop, facing)
            return replace(paths, gain=gain * _element_gain(s, paths.frontal(receiving=source == "aps")))
        gain_db = -s.path_loss_db - 5 * s.path_loss_exponent * squared_distance.log10()
        if s.shadowing_db:
            gain_db += s.shadowing_db * self._shadowing(source, target, *x.shape[1:])
        if s.blockage_probability and not any(ends):
            blocked = self.draws.uniform(f"{source} to {target} blockage", *x.shape[1:]) < s.blockage_probability
            gain_db -= s.blockage_db * blocked.double()
        return Paths(torch.exp(math.log(10) / 10 * gain_db), x, y, drop, facing)

    @cached_property
    def direct(self) -> Paths:
        """From the APs to the users. Their mean gain is the reference for the SNR and for the reflected path."""
        return self.links("aps", "users")

    def _shadowing(self, source: str, target: str, receivers: int, senders: int) -> Tensor:
        """[B, receivers, senders], N(0, 1): independent between senders, and perhaps alike for nearby receivers."""
        s = self.scenario
        white = self.draws.normal(f"{source} to {target} shadowing", receivers, senders)
        if s.shadowing_distance is None or target in s.surfaces:
            return white
        points = self.positions(target)
        if target == "eavesdroppers":  # the users come first, so that theirs stays as it is without eavesdroppers
            points = torch.cat([self.positions("users"), points], 1)
            white = torch.cat([self.draws.normal(f"{source} to users shadowing", s.users, senders), white], 1)
        offsets = _offsets(points, points)
        if s.wrap_around:  # the chord, since the shortest way round a torus doesn't always give a valid correlation
            offsets = s.area_side / math.pi * torch.sin(math.pi / s.area_side * offsets)
        correlation = torch.exp2(offsets.square().sum(0).sqrt() / -s.shadowing_distance)
        correlation.diagonal(dim1=-2, dim2=-1).add_(_NUGGET)
        return torch.linalg.cholesky_ex(correlation).L[:, -receivers:] @ white

    def _eavesdroppers(self) -> Tensor:
        s = self.scenario
        if s.eavesdropper_positions is not None:
            return self._at(s.eavesdropper_positions)
        points = self._anywhere("eavesdroppers", s.eavesdroppers)
        if s.spoofed_users and s.spoofer_distance is not None:
            angle = 2 * math.pi * self.draws.uniform("spoofer directions", s.spoofers)
            offsets = s.spoofer_distance * torch.stack([angle.cos(), angle.sin()], -1)
            victims = torch.tensor(s.spoofed_users, device=points.device)
            points[:, : s.spoofers] = self.positions("users")[:, victims] + offsets
        return points

    def _at(self, points: Sequence[tuple[float, float]]) -> Tensor:
        return torch.tensor(points, dtype=torch.float64, device=self.draws.device).expand(self.draws.count, -1, -1)

    def _anywhere(self, name: str, count: int) -> Tensor:
        return self.scenario.area_side * (self.draws.uniform(name, count, 2) - 0.5)

    def _clustered(self, radius: float) -> Tensor:
        area, turn = self.draws.uniform("cluster offsets", self.scenario.users, 2).unbind(-1)
        offsets = torch.view_as_real(torch.polar(radius * area.sqrt(), 2 * math.pi * turn))
        return self._anywhere("cluster centre", 1) + offsets


def _element_gain(s: Deployment, cosine: Tensor) -> Tensor:
    """That of an aperture, 4 pi A cos / wavelength^2. Behind an element that only reflects there is none."""
    peak = 4 * math.pi * s.spacing**2 if s.element_gain_db is None else 10 ** (s.element_gain_db / 10)
    return peak * (cosine.abs() if s.surface_transmits else cosine.clamp(min=0))


def _offsets(sources: Tensor, targets: Tensor) -> Tensor:
    """[2, B, targets, sources]: x and y from each source to each target."""
    return targets.movedim(-1, 0).contiguous()[..., None] - sources.movedim(-1, 0).contiguous()[..., None, :]
