"""`Scenario`: a deployment, and the seeded channels drawn from it."""

from dataclasses import dataclass
from typing import Any

import torch

from ..support.checks import integer, number_between
from ..support.devices import refuse_mps
from ..support.sizes import check_size
from .deployment import Deployment
from .draws import Draws, complex_dtype
from .drop import Drop
from .presets import preset_settings
from .record import Channels
from .sampling import sample
from .scenario_drops import draw_drops


@dataclass(frozen=True, kw_only=True)
class Scenario(Deployment):
    """A cell-free deployment; the defaults are the paper's. Lengths are in metres from the centre of the area.

    The channel from AP l to user k is sqrt(beta) R^(1/2) G T^(T/2), with G white, beta the path gain, and R and T the
    local-scattering correlations of the two arrays. Every instance is a new drop of the users. With `rician_k_db`, a
    line of sight takes its share of beta.

    >>> Scenario(users=4, ap_antennas=2).sample(1024, snr_db=15).H.shape
    torch.Size([1024, 4, 2, 8])
    """

    @classmethod
    def cell_free_book(cls, **changes: Any) -> "Scenario":
        """The running example of Foundations of User-Centric Cell-Free Massive MIMO, with `changes` to any fields.

        100 APs of 4 antennas and 40 single-antenna users fall in a 1 km square that wraps around, and share 10 pilots.
        `nmse_db` takes the place of the pilots, and `ap_positions` or `ap_side` that of the random APs.

        >>> Scenario.cell_free_book(aps=400, ap_antennas=1).sample(8).estimate.shape
        torch.Size([8, 40, 1, 400])
        """
        return cls(**preset_settings("cell-free-book", changes))

    def sample(
        self,
        count: int,
        *,
        snr_db: float | None = None,
        seed: int = 0,
        first: int = 0,
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str | None = None,
    ) -> Channels:
        """Instances `first` to `first + count` of `seed`. An instance is the same in whatever batch it is drawn.

        With `snr_db`, each drop is scaled so that its mean AP-user gain is that SNR at power = noise = 1.
        Without, the gains are physical: solve with the power in watts and `noise=scenario.noise`.
        Pilots are heard at the physical gains either way.
        """
        return sample(self, _draws(count, seed, first, device), _checked_snr(snr_db), complex_dtype(dtype))

    def drops(
        self,
        count: int,
        *,
        snr_db: float | None = None,
        seed: int = 0,
        first: int = 0,
        device: torch.device | str | None = None,
    ) -> Drop:
        """The drops of the instances that `sample` gives, each of which can draw any number of fadings.

        >>> Scenario.cell_free_book().drops(2).sample(100).H.shape
        torch.Size([2, 100, 40, 1, 400])
        """
        return draw_drops(self, _draws(count, seed, first, device), _checked_snr(snr_db))


def _draws(count: int, seed: int, first: int, device: torch.device | str | None) -> Draws:
    count = integer("count", count, 0)
    check_size("instances", count)
    device = torch.get_default_device() if device is None else torch.device(device)
    refuse_mps("can't draw on mps", device)
    return Draws(integer("seed", seed, 0), integer("first", first, 0), count, device)


def _checked_snr(snr_db: float | None) -> float | None:
    return None if snr_db is None else number_between("snr_db", snr_db, -300, 300)
