"""`Scenario`: a deployment, and the seeded channels drawn from it."""

from dataclasses import dataclass

import torch

from ..errors import InputError
from ..support.checks import integer, number_between
from ..support.sizes import check_size
from .deployment import Deployment
from .draws import Draws
from .sampling import Channels, sample


@dataclass(frozen=True, kw_only=True)
class Scenario(Deployment):
    """A cell-free deployment; the defaults are the paper's. Lengths are in metres from the centre of the area.

    The channel from AP l to user k is sqrt(beta) R^(1/2) G T^(T/2), with G white, beta the path gain, and R and T the
    local-scattering correlations of the two arrays. Every instance is a new drop of the users.

    >>> Scenario(users=4, ap_antennas=2).sample(1024, snr_db=15).H.shape
    torch.Size([1024, 4, 2, 8])
    """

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
        """
        count = integer("count", count, 0)
        check_size("instances", count)
        if dtype not in (torch.complex64, torch.complex128):
            raise InputError(f"dtype must be torch.complex64 or torch.complex128, not {dtype!r}")
        if snr_db is not None:
            snr_db = number_between("snr_db", snr_db, -300, 300)
        device = torch.get_default_device() if device is None else torch.device(device)
        draws = Draws(integer("seed", seed, 0), integer("first", first, 0), count, device)
        return sample(self, draws, snr_db, dtype)
