"""`Drop`: what stays fixed in a network while its channels fade."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from ..errors import InputError
from ..support.arrays import ArrayLike
from ..support.batched import Batched
from ..support.checks import integer
from ..support.sizes import check_memory, check_size
from ..support.tensors import in_precision, map_tensors
from .covariances import COVARIANCES
from .draws import complex_dtype
from .drop_fading import DropFading, DropLinks
from .estimator import row_covariance
from .given_statistics import checked_statistics
from .joint_errors import JointErrors
from .record import Channels

_BLOCK_ENTRIES = 2**17  # of the fadings that are drawn at once


@dataclass(frozen=True, repr=False, kw_only=True)
class Drop(Batched):
    """One placement of the APs and users, or a batch [...] of them, from which any number of fadings can be drawn.

    It comes from `Scenario.drops`, `Drop.from_statistics` or `read_drops`, and is held in double precision. Apart
    from the attributes and methods that are listed, the rest is internal.

    Attributes:
        gains: [..., K, L], the mean power of each entry of a link.
        pilot_index: [..., K]; users with the same one share their pilots. None without pilots.
        serving: [..., K, L], the dynamic cooperation clusters, unless others were given. Without pilots all APs serve.
        noise, pilot_power: [...], in the unit that suits the gains: watts for a scenario's physical gains.
        ap_positions, user_positions, eavesdropper_positions: [..., L or K or E, 2] in metres, for a scenario's drops.

    Example:
        drop = seclm.Scenario.cell_free_book().drops(1)[0]
        channels = drop.sample(1000)  # channels.H and channels.estimate are [1000, 40, 1, 400]
    """

    gains: Tensor
    pilot_index: Tensor | None
    serving: Tensor
    noise: Tensor
    pilot_power: Tensor
    ap_positions: Tensor | None = None
    user_positions: Tensor | None = None
    eavesdropper_positions: Tensor | None = None
    links: dict[str, DropLinks]  # of "H", and of any "eavesdroppers"
    key: Tensor  # [...], int64: drops with different keys fade independently
    has_estimates: bool = True

    @classmethod
    def from_statistics(
        cls,
        gains: ArrayLike | None = None,
        *,
        correlation: ArrayLike | None = None,
        ap_antennas: int | None = None,
        pilots: int,
        pilot_power: ArrayLike,
        noise: ArrayLike = 1.0,
        pilot_index: ArrayLike | None = None,
        serving: ArrayLike | None = None,
        eavesdropper_gains: ArrayLike | None = None,
        eavesdropper_correlation: ArrayLike | None = None,
        spoofed_users: ArrayLike | None = None,
        spoofing_power: ArrayLike | None = None,
    ) -> "Drop":
        """Drops of single-antenna receivers under Rayleigh fading, from your own large-scale statistics.

        Args:
            gains: [..., K, L], linear, for uncorrelated fading at each AP's `ap_antennas`, by default 1.
            correlation: in their place, [..., K, L, n, n]: E[h^H h] of a link's row h, which is the book's R.
            pilots: the number of orthogonal pilots, which each user sends at `pilot_power`.
            pilot_index: [..., K], from 0. By default pilots are assigned as in a scenario.
            serving: [..., K, L], in place of the dynamic cooperation clusters.
            eavesdropper_gains, eavesdropper_correlation: the same for outside listeners, [..., E, L] and so on.
            spoofed_users: eavesdropper e sends the pilot of user `spoofed_users[e]` at `spoofing_power`, which is
                `pilot_power` by default.

        Example:
            drop = seclm.Drop.from_statistics(gains, ap_antennas=4, pilots=10, pilot_power=0.1, noise=4e-13)
        """
        given = {name: value for name, value in locals().items() if name != "cls"}
        return cls(**checked_statistics(**given))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.key.shape)

    @property
    def correlation(self) -> Tensor:
        """[..., K, L, n, n], E[h^H h] of one receive antenna's row h at one AP, with its gain."""
        return self.links["H"].correlation()

    @property
    def covariance(self) -> Tensor:
        """[..., K, L, n, n], the same for the error of its estimate."""
        return self._errors(["covariance"])["covariance"]

    @property
    def eavesdropper_covariance(self) -> Tensor | None:
        """[..., E, L, n, n], likewise."""
        return self._errors(["eavesdropper_covariance"]).get("eavesdropper_covariance")

    def sample(self, count: int, *, seed: int = 0, first: int = 0, dtype: torch.dtype = torch.complex64) -> Channels:
        """Fadings `first` to `first + count` of `seed` with their estimates, as `Channels` of the batch [..., count].

        A fading is the same in whatever call it is drawn, so a long run can take a few at a time.
        """
        count, seed, first = integer("count", count, 0), integer("seed", seed, 0), integer("first", first, 0)
        check_size("instances", count)
        flat, batch = self.flattened(), self.batch_shape
        dtype, device = complex_dtype(dtype), flat.key.device
        shapes = {name: links.channel_shape for name, links in self.links.items()}
        entries = sum(map(math.prod, shapes.values()))
        if device.type == "cpu":
            needed = 2 * math.prod(batch) * count * entries * dtype.itemsize
            check_memory(f"{count:,} fadings at once (take a few at a time, with first=)", needed)
        truth, known, variance = ({} for _ in range(3))
        for name, shape in shapes.items():
            truth[name], known[name] = torch.empty(2, len(self._fadings), count, *shape, dtype=dtype, device=device)
            variance[name] = torch.empty(len(self._fadings), 1, *shape, dtype=dtype.to_real(), device=device)
        step = max(self.links["H"].scattered.shape[-1], _BLOCK_ENTRIES // entries)
        for row, fading in enumerate(self._fadings):
            for name, values in fading.variances().items():
                variance[name][row] = values
            for start in range(0, count, step):
                for name, pair in fading.draw(seed, first + start, min(step, count - start)).items():
                    for target, values in zip((truth[name], known[name]), pair, strict=True):
                        target[row, start : start + step].view(values.shape).copy_(values)

        def shaped(values: Tensor) -> Tensor:
            """[drops, count or 1, ...] as [..., count, ...]."""
            return values.view(*batch, *values.shape[1:]).expand(*batch, count, *values.shape[2:])

        truth, known, variance = map_tensors(shaped, (truth, known, variance))
        return Channels(
            **truth,
            known=Channels(**known) if self.has_estimates else None,
            variance=variance["H"] if self.has_estimates else None,
            eavesdropper_variance=variance.get("eavesdroppers") if self.has_estimates else None,
            gains=shaped(flat.gains.to(dtype.to_real())[:, None]),
            pilot_index=None if flat.pilot_index is None else shaped(flat.pilot_index[:, None]),
            errors={"drops": HeldDrops(flat, shaped(torch.arange(len(flat), device=device)[:, None]))},
        )

    def to(self, target: torch.device | str | torch.dtype) -> Self:
        """On another device."""
        if isinstance(target, torch.dtype):
            raise InputError("a drop stays in double precision; choose that of its fadings with sample(dtype=)")
        return super().to(target)

    def flattened(self) -> Self:
        """With one batch axis, and tensors in place of any NumPy arrays."""
        axes, count = len(self.batch_shape), math.prod(self.batch_shape)
        return self._mapped(lambda each: torch.as_tensor(each).reshape(count, *each.shape[axes:]))

    def __getstate__(self) -> dict[str, Any]:
        return self._items()  # without the factorisations

    @cached_property
    def _fadings(self) -> list[DropFading]:
        flat = self.flattened()
        return [
            DropFading({name: links[row : row + 1] for name, links in flat.links.items()}, key)
            for row, key in enumerate(flat.key.tolist())
        ]

    def _errors(self, names: Collection[str]) -> dict[str, Any]:
        """Those of `COVARIANCES` and "joint_errors" that are in `names` and that these drops have."""
        estimator = DropFading(self.flattened().links, 0).estimator
        values: dict[str, Any] = {}
        for (name, of), error in zip(COVARIANCES.items(), estimator.error_covariances(), strict=False):
            if name in names:
                values[name] = row_covariance(error, self.links[of].antennas)
        if "joint_errors" in names and estimator.shares_pilots():
            values["joint_errors"] = JointErrors.of(estimator, self.links["H"].ap_antennas)
        return map_tensors(lambda each: each.reshape((*self.batch_shape, *each.shape[1:])), values)


@dataclass(frozen=True, repr=False)
class HeldDrops(Batched):
    """The drops behind the fadings in a `Channels`, which form its covariances without a copy for each fading."""

    drops: Drop  # with one batch axis
    rows: Tensor  # [..., F], int64: each fading's place along it

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.rows.shape)

    def form(self, names: Collection[str], dtype: torch.dtype, device: torch.device) -> dict[str, Any]:
        """As `SeededDrops.form`."""
        return self._for_each(self.drops._errors(names) if self.drops.has_estimates else {}, dtype, device)

    def levels(self, device: torch.device) -> dict[str, Tensor]:
        """The "noise" and the "pilot_power" [..., F]."""
        return self._for_each(
            {"noise": self.drops.noise, "pilot_power": self.drops.pilot_power}, torch.complex128, device
        )

    def _for_each(self, values: dict[str, Any], dtype: torch.dtype, device: torch.device) -> dict[str, Any]:
        rows = torch.as_tensor(self.rows, device=device)
        if rows.ndim and (rows == rows[..., :1]).all():
            rows = rows[..., :1]
        values = in_precision(values, dtype)
        return map_tensors(lambda each: each.to(device)[rows].expand((*self.batch_shape, *each.shape[1:])), values)

    def _mapped(self, function: Callable[[Any], Any]) -> Self:
        return replace(self, rows=function(self.rows))
