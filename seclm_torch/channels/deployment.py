"""The settings of a simulated deployment, and their checks."""

import math
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..support.checks import integer, number_between
from ..support.sizes import check_size
from ..support.units import watts

_COUNTS = {  # field: (least value, its name in the size limits)
    "users": (1, "users"),
    "user_antennas": (1, "user antennas"),
    "aps": (1, "access points"),
    "ap_antennas": (1, "transmit antennas"),
    "surface_elements": (1, "surface elements"),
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
    "angular_spread_deg": (0, 360),
    "spacing": (0, 100),
    "noise_dbm": (-300, 300),
    "surface_height": (0, _FAR),
    "reflected_db": (-math.inf, 200),
    "direct_db": (-math.inf, 200),
    "nmse_db": (-math.inf, 0),
}
_OPTIONAL = ("cluster_radius", "reflected_db", "nmse_db")


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """The fields of `Scenario`."""

    users: int = 4
    user_antennas: int = 2
    aps: int = 4
    ap_antennas: int = 2

    area_side: float = 500.0  # of the square in which users and eavesdroppers fall
    ap_side: float = 300.0  # of the square that the APs span
    ap_positions: tuple[tuple[float, float], ...] | None = None  # one (x, y) per AP, in place of that square
    ap_height: float = 10.0
    user_height: float = 1.5
    cluster_radius: float | None = None  # users fall within this distance of one random point
    user_correlation: float = 0.0  # between users' fading; near 1, in a tight cluster, they are nearly collinear

    path_loss_db: float = 30.5  # at 1 m, for a 2 GHz carrier
    path_loss_exponent: float = 3.67
    shadowing_db: float = 0.0  # standard deviation, independent per link
    angular_spread_deg: float = 15.0  # standard deviation
    spacing: float = 0.5  # between antennas, in wavelengths
    noise_dbm: float = -96.0

    surface: bool = False
    surface_elements: int = 32
    surface_position: tuple[float, float] = (0.0, 0.0)
    surface_height: float = 5.0
    reflected_db: float | None = -10.0  # reflected over unattenuated direct power; None for the plain path loss
    direct_db: float = 0.0  # gain on every direct path; -inf blocks them

    eavesdroppers: int = 0
    eavesdropper_antennas: int = 1
    nmse_db: float | None = None  # of the transmitter's channel estimates; None for perfect knowledge

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"surface_position": _point("surface_position", self.surface_position)}
        for name, (least, limit) in _COUNTS.items():
            checked[name] = integer(name, getattr(self, name), least)
            check_size(limit, checked[name])
        check_size("transmit antennas", checked["aps"] * checked["ap_antennas"])
        for name, bounds in _RANGES.items():
            if name not in _OPTIONAL or getattr(self, name) is not None:
                checked[name] = number_between(name, getattr(self, name), *bounds)
        if not isinstance(self.surface, bool):
            raise InputError(f"surface must be true or false, not {self.surface!r}")
        if self.ap_positions is not None:
            if not hasattr(self.ap_positions, "__len__") or len(self.ap_positions) != self.aps:
                raise InputError(f"ap_positions must list one (x, y) for each of the {self.aps} APs")
            checked["ap_positions"] = tuple(_point("each of ap_positions", point) for point in self.ap_positions)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def noise(self) -> float:
        """The noise power in watts, for channels sampled without `snr_db`."""
        return float(watts(self.noise_dbm))


def _point(name: str, value: Any) -> tuple[float, float]:
    if not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{name} must be (x, y) in metres, not {value!r}")
    x, y = (number_between(name, coordinate, -_FAR, _FAR) for coordinate in value)
    return x, y
