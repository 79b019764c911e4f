"""The settings of a simulated deployment, and their checks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..errors import InputError, unknown
from ..support.checks import integer, number_between
from ..support.sizes import check_size
from ..support.units import watts

_COUNTS = {  # field: (least value, its name in the size limits)
    "users": (1, "users"),
    "user_antennas": (1, "user antennas"),
    "aps": (1, "access points"),
    "ap_antennas": (1, "transmit antennas"),
    "eavesdroppers": (0, "eavesdroppers"),
    "eavesdropper_antennas": (1, "eavesdropper antennas"),
}
_FAR = 1e7  # metres
_RANGES = {
    "area_side": (0, _FAR),
    "ap_side": (0, _FAR),
    "ap_height": (0, _FAR),
    "user_height": (0, _FAR),
    "cluster_radius": (0, _FAR),
    "user_correlation": (0, 1),
    "path_loss_db": (0, 200),
    "path_loss_exponent": (0, 10),
    "shadowing_db": (0, 50),
    "shadowing_distance": (1e-3, _FAR),
    "angular_spread_deg": (0, 360),
    "elevation_spread_deg": (0, 360),
    "rician_k_db": (-math.inf, 200),
    "rician_k_slope": (0, 10),
    "spacing": (0, 100),
    "noise_dbm": (-300, 300),
    "surface_height": (0, _FAR),
    "reflected_db": (-math.inf, 200),
    "surface_path_loss_db": (0, 200),
    "surface_path_loss_exponent": (0, 10),
    "surface_rician_k_db": (-math.inf, math.inf),
    "element_gain_db": (-200, 200),
    "direct_db": (-math.inf, 200),
    "blockage_probability": (0, 1),
    "blockage_db": (0, 200),
    "nmse_db": (-math.inf, 0),
    "eavesdropper_nmse_db": (-math.inf, 0),
    "pilot_power_dbm": (-300, 300),
    "spoofing_power_dbm": (-math.inf, 300),
    "spoofer_distance": (0, _FAR),
}
_OPTIONAL = (
    "cluster_radius", "shadowing_distance", "elevation_spread_deg", "rician_k_db", "reflected_db", "nmse_db",
    "eavesdropper_nmse_db", "spoofer_distance", "element_gain_db",
)  # fmt: skip
_SWITCHES = ("random_aps", "wrap_around", "surface", "physical_surface", "surface_transmits")
_PHYSICAL = ("surface_path_loss_db", "surface_path_loss_exponent", "surface_rician_k_db", "element_gain_db")
IMPLY_SURFACE = ("surface_positions", "physical_surface", "surface_transmits")
SURFACE_SETTINGS = (
    "surface_elements", "surface_position", "surface_height", "surface_azimuth_deg", "reflected_db", *_PHYSICAL,
    *IMPLY_SURFACE,
)  # fmt: skip
_HIDDEN = ("channels", "positions")
_MOST_SURFACES = 1024
_MOST_PILOTS = 2**16  # one for every antenna of the most users


@dataclass(frozen=True)
class Surface:
    position: tuple[float, float]
    elements: int
    facing: float  # the azimuth of its front, in radians


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """The fields of `Scenario`, which describes them."""

    users: int = 4
    user_antennas: int = 2
    aps: int = 4
    ap_antennas: int = 2

    area_side: float = 500.0
    ap_side: float = 300.0
    ap_positions: tuple[tuple[float, float], ...] | None = None
    random_aps: bool = False
    wrap_around: bool = False
    ap_height: float = 10.0
    user_height: float = 1.5
    cluster_radius: float | None = None
    user_correlation: float = 0.0

    path_loss_db: float = 30.5
    path_loss_exponent: float = 3.67
    shadowing_db: float = 0.0
    shadowing_distance: float | None = None
    angular_spread_deg: float = 15.0
    elevation_spread_deg: float | None = None
    rician_k_db: float | None = None
    rician_k_slope: float = 0.0
    spacing: float = 0.5
    noise_dbm: float = -96.0

    surface: bool = False
    surface_elements: int | tuple[int, ...] = 32
    surface_position: tuple[float, float] = (0.0, 0.0)
    surface_height: float = 5.0
    reflected_db: float | None = -10.0
    surface_positions: tuple[tuple[float, float], ...] | None = None
    surface_azimuth_deg: float | tuple[float, ...] | None = None
    surface_transmits: bool = False
    physical_surface: bool = False
    surface_path_loss_db: float = 38.47
    surface_path_loss_exponent: float = 2.0
    surface_rician_k_db: float = 10.0
    element_gain_db: float | None = None

    direct_db: float = 0.0
    blockage_probability: float = 0.0
    blockage_db: float = 30.0

    eavesdroppers: int = 0
    eavesdropper_antennas: int = 1
    nmse_db: float | None = None
    pilots: int | None = None
    pilot_power_dbm: float = 20.0
    eavesdropper_nmse_db: float | None = None
    hide_eavesdroppers: str | None = None
    eavesdropper_positions: tuple[tuple[float, float], ...] | None = None

    spoofed_users: tuple[int, ...] | None = None
    spoofing_power_dbm: float = 20.0
    spoofer_distance: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {}
        for name, (least, limit) in _COUNTS.items():
            checked[name] = integer(name, getattr(self, name), least)
            check_size(limit, checked[name])
        check_size("transmit antennas", checked["aps"] * checked["ap_antennas"])
        for name, bounds in _RANGES.items():
            if name not in _OPTIONAL or getattr(self, name) is not None:
                checked[name] = number_between(name, getattr(self, name), *bounds)
        for name in _SWITCHES:
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if self.hide_eavesdroppers not in (None, *_HIDDEN):
            raise unknown("hide_eavesdroppers", self.hide_eavesdroppers, _HIDDEN)
        if self.pilots is not None:
            checked["pilots"] = integer("pilots", self.pilots, 1)
            if self.pilots > _MOST_PILOTS:
                raise InputError(f"{self.pilots:,} pilots is past the limit of {_MOST_PILOTS:,}")
        if self.ap_positions is not None:
            if not hasattr(self.ap_positions, "__len__") or len(self.ap_positions) != self.aps:
                raise InputError(f"ap_positions must list one (x, y) for each of the {self.aps} APs")
            checked["ap_positions"] = tuple(_point("each of ap_positions", point) for point in self.ap_positions)
        checked |= _eavesdroppers(self) | _surfaces(self)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        _check_together(self)

    @property
    def noise(self) -> float:
        """The noise power in watts, for channels sampled without `snr_db`."""
        return float(watts(self.noise_dbm))

    @property
    def surfaces(self) -> dict[str, Surface]:
        """By the names of their random numbers. One that has sides faces the centre of the area by default."""
        points = self.surface_positions or (self.surface_position,) * self.surface
        sizes, angles = (_for_each(each, len(points)) for each in (self.surface_elements, self.surface_azimuth_deg))
        has_sides, surfaces = self.physical_surface or self.surface_transmits, {}
        for number, ((x, y), size, angle) in enumerate(zip(points, sizes, angles, strict=True)):
            inward = math.atan2(-y, -x) if has_sides and (x or y) else 0.0
            name = f"surface {number}" if number else "surface"
            surfaces[name] = Surface((x, y), size, inward if angle is None else math.radians(angle))
        return surfaces

    @property
    def ports(self) -> int:
        """Of one element of a surface."""
        return 1 + self.surface_transmits

    @property
    def spoofers(self) -> int:
        """How many of the eavesdroppers, from the first on, send pilots."""
        return len(self.spoofed_users or ())

    @property
    def pilot_groups(self) -> int:
        """The sets of pilots in use, each with one pilot for every antenna of a user."""
        return min((self.pilots or 0) // self.user_antennas, self.users)

    @property
    def shares_pilots(self) -> bool:
        return self.pilots is not None and (self.pilot_groups < self.users or self.spoofers > 0)

    @property
    def has_estimates(self) -> bool:
        """Whether the transmitter's knowledge is imperfect, so that samples have `known` and `variance`."""
        return (self.nmse_db, self.pilots, self.eavesdropper_nmse_db, self.hide_eavesdroppers) != (None,) * 4


def _eavesdroppers(s: Deployment) -> dict[str, Any]:
    """The checked lists of victims and positions, and the number of eavesdroppers, which either implies."""
    victims, positions = s.spoofed_users, s.eavesdropper_positions
    if victims is not None:
        listed = victims.tolist() if hasattr(victims, "tolist") else victims
        if not isinstance(listed, list | tuple | range):
            raise InputError(f"spoofed_users must be a list of users, such as [0], not {victims!r}")
        victims = tuple(integer("each of spoofed_users", user, 0) for user in listed) or None
        if max(victims or [0]) >= s.users:
            raise InputError(f"spoofed_users must be from 0 to {s.users - 1}, as there are {s.users} users")
    if positions is not None:
        if not hasattr(positions, "__len__") or not len(positions) or s.eavesdroppers not in (0, len(positions)):
            raise InputError("eavesdropper_positions must list one (x, y) for each of the eavesdroppers")
        positions = tuple(_point("each of eavesdropper_positions", point) for point in positions)
    count = int(s.eavesdroppers) or len(positions or victims or ())
    if len(victims or ()) > count:
        raise InputError(f"each of the {len(victims or ())} spoofed_users needs an eavesdropper, but there are {count}")
    check_size("eavesdroppers", count)
    return {"spoofed_users": victims, "eavesdropper_positions": positions, "eavesdroppers": count}


def _surfaces(s: Deployment) -> dict[str, Any]:
    """Their checked positions, sizes and directions, and the switch that some settings imply."""
    points = s.surface_positions
    if points is not None:
        if not hasattr(points, "__len__") or not 0 < len(points) <= _MOST_SURFACES:
            raise InputError(f"surface_positions must list one (x, y) for each of 1 to {_MOST_SURFACES:,} surfaces")
        points = tuple(_point("each of surface_positions", point) for point in points)
    count = len(points) if points else 1

    def one_or_each(name: str, check: Callable[[str, Any], Any]) -> Any:
        value = getattr(s, name)
        value = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(value, list | tuple):
            return check(name, value)
        if len(value) != count:
            raise InputError(f"{name} takes one value, or one for each of the {count} surface_positions, not {value!r}")
        return tuple(check(f"each of {name}", each) for each in value)

    checked = {
        "surface": s.surface or s.physical_surface or s.surface_transmits or points is not None,
        "surface_position": _point("surface_position", s.surface_position),
        "surface_positions": points,
        "surface_elements": one_or_each("surface_elements", partial(integer, minimum=1)),
    }
    check_size("surface elements", s.ports * sum(_for_each(checked["surface_elements"], count)))
    if s.surface_azimuth_deg is not None:
        checked["surface_azimuth_deg"] = one_or_each("surface_azimuth_deg", partial(number_between, low=-360, high=360))
    return checked


def _for_each(value: Any, count: int) -> tuple[Any, ...]:
    return value[:count] if isinstance(value, tuple) else (value,) * count


def _check_together(s: Deployment) -> None:
    """Refuse a setting that another contradicts, or leaves without effect."""
    piloted = s.pilots is not None

    def changed(name: str) -> bool:
        return getattr(s, name) != getattr(Deployment, name)

    refusals = {
        "give either surface_position or surface_positions, not both": (
            s.surface_positions and changed("surface_position")
        ),
        "surface_azimuth_deg needs a surface": changed("surface_azimuth_deg") and not s.surface,
        **{f"{name} needs physical_surface": changed(name) and not s.physical_surface for name in _PHYSICAL},
        "give either physical_surface or reflected_db, not both": (
            s.physical_surface and changed("reflected_db") and s.reflected_db is not None
        ),
        "physical_surface needs a spacing above 0, or an element_gain_db": (
            s.physical_surface and not s.spacing and s.element_gain_db is None
        ),
        "hide_eavesdroppers can't be 'positions' with physical_surface or surface_transmits; 'channels' can": (
            s.hide_eavesdroppers == "positions" and (s.physical_surface or s.surface_transmits)
        ),
        "blockage_db needs a blockage_probability above 0": changed("blockage_db") and not s.blockage_probability,
        "give either random_aps or ap_positions, not both": s.random_aps and s.ap_positions is not None,
        "give either random_aps or ap_side, not both": s.random_aps and s.ap_side != Deployment.ap_side,
        "wrap_around needs an area_side of at least 1 m": s.wrap_around and s.area_side < 1,
        "shadowing_distance needs a shadowing_db above 0": s.shadowing_distance is not None and not s.shadowing_db,
        "rician_k_slope needs rician_k_db": s.rician_k_slope and s.rician_k_db is None,
        "eavesdropper_nmse_db needs eavesdroppers": s.eavesdropper_nmse_db is not None and not s.eavesdroppers,
        "hide_eavesdroppers needs eavesdroppers": s.hide_eavesdroppers and not s.eavesdroppers,
        "give either hide_eavesdroppers or eavesdropper_nmse_db, not both": (
            s.hide_eavesdroppers and s.eavesdropper_nmse_db is not None
        ),
        "pilot_power_dbm needs pilots": not piloted and s.pilot_power_dbm != Deployment.pilot_power_dbm,
        "spoofed_users needs pilots": s.spoofers and not piloted,
        "spoofing_power_dbm needs spoofed_users": (
            not s.spoofers and s.spoofing_power_dbm != Deployment.spoofing_power_dbm
        ),
        "spoofer_distance needs spoofed_users": s.spoofer_distance is not None and not s.spoofers,
        "give either spoofer_distance or eavesdropper_positions, not both": (
            s.spoofer_distance is not None and s.eavesdropper_positions is not None
        ),
        "hide_eavesdroppers and eavesdropper_nmse_db need an eavesdropper who doesn't spoof": (
            s.spoofers == s.eavesdroppers > 0 and (s.hide_eavesdroppers or s.eavesdropper_nmse_db is not None)
        ),
        "give either pilots or nmse_db, not both": piloted and s.nmse_db is not None,
        "spoofed_users can't go with a surface, whose hops are estimated without spoofing": s.spoofers and s.surface,
        "pilots need independent users, not a user_correlation: set pilots to none, or use nmse_db": (
            piloted and s.user_correlation
        ),
        f"pilots must be a multiple of user_antennas, {s.user_antennas}, as each antenna sends its own": (
            (s.pilots or 0) % s.user_antennas
        ),
    }
    for message, applies in refusals.items():
        if applies:
            raise InputError(message)


def _point(name: str, value: Any) -> tuple[float, float]:
    if not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{name} must be (x, y) in metres, not {value!r}")
    x, y = (number_between(name, coordinate, -_FAR, _FAR) for coordinate in value)
    return x, y
