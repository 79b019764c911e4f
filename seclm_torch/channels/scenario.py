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

    Attributes:
        users, user_antennas: K and M.
        aps, ap_antennas: L, and the antennas of each AP. N is their product.
        area_side: of the square in which users and eavesdroppers fall.
        ap_side: of the square that the APs span, in even rows. A single AP stands at the centre.
        ap_positions: one (x, y) for each AP, in place of that square.
        random_aps: in place of either, the APs fall anywhere in the area, anew in every instance.
        wrap_around: opposite edges of the area meet, and each link takes the shortest way.
        ap_height, user_height: eavesdroppers are at the users' height.
        cluster_radius: users fall within this distance of one random point.
        user_correlation: between the users' fading. Near 1, in a tight cluster, they are nearly collinear.
        path_loss_db, path_loss_exponent: the loss at 1 m, for a 2 GHz carrier, and its exponent.
        shadowing_db: the standard deviation of log-normal shadowing.
        shadowing_distance: between users, that halves the correlation of their shadowing; None for independent links.
        angular_spread_deg: the standard deviation of the scattering angles in azimuth.
        elevation_spread_deg: the same in elevation; None treats every link as horizontal.
        rician_k_db, rician_k_slope: line-of-sight over scattered power, and its fall with the link's length in dB per
            metre; None for Rayleigh fading.
        spacing: between antennas, and between a surface's elements, in wavelengths.
        noise_dbm: `noise` is the same in watts.
        surface: whether there is one. `surface_positions`, `physical_surface` and `surface_transmits` each imply it.
        surface_position, surface_height: of a single surface, and the height of all.
        surface_positions: one (x, y) for each of several surfaces, whose elements follow each other in the hops.
        surface_elements: of every surface, or a list with those of each.
        surface_azimuth_deg: the direction that every surface faces, from the x axis, or a list. By default a physical
            or transmitting surface faces the centre, and any other faces along the x axis.
        surface_transmits: a STAR surface. Each element has a front and a back port, so R is twice the elements, and
            `group_size=2` connects the two.
        reflected_db: the mean power over each surface at random phases, relative to the direct path before
            `direct_db`. None applies the direct links' path loss to both hops.
        physical_surface: in place of that, the hops follow the next three settings, and only the front is served.
        surface_path_loss_db, surface_path_loss_exponent: of each physical hop; by default free space at 2 GHz.
        surface_rician_k_db: line-of-sight over scattered power on each physical hop; `math.inf` for no scattering.
        element_gain_db: in dBi at broadside, from where it falls with the cosine; by default that of its area.
        direct_db: a gain on every direct path, the eavesdroppers' too; `-math.inf` blocks them.
        blockage_probability, blockage_db: each direct link is blocked with this probability, and then loses that much.
        eavesdroppers, eavesdropper_antennas: E and M_e.
        eavesdropper_positions: one (x, y) for each, in place of random ones.
        nmse_db: the error of the transmitter's estimates, at most 0 dB; None for perfect knowledge.
        pilots, pilot_power_dbm: in place of `nmse_db`, the number of orthogonal uplink pilots, and each user's power.
        eavesdropper_nmse_db: the error on their links alone; by default `nmse_db`, or 0 dB with `pilots`.
        hide_eavesdroppers: in its place, keep their "channels", or their "positions" too, from the transmitter.
        spoofed_users: eavesdropper e sends the pilots of user `spoofed_users[e]`, counted from 0.
        spoofing_power_dbm: of each spoofer; `-math.inf` silences them.
        spoofer_distance: from its victim, in a random direction.

    Example:
        seclm.Scenario(users=4, ap_antennas=2).sample(1024, snr_db=15).H  # [1024, 4, 2, 8]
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
