"""Published deployments, as the settings of a `Scenario`."""

import math
from collections.abc import Mapping
from typing import Any

from ..errors import unknown

PRESETS: dict[str, dict[str, Any]] = {
    # Demir, Bjornson and Sanguinetti, Foundations of User-Centric Cell-Free Massive MIMO, section 5.3
    "cell-free-book": {
        "users": 40,
        "user_antennas": 1,
        "aps": 100,
        "ap_antennas": 4,
        "area_side": 1000.0,
        "random_aps": True,
        "wrap_around": True,
        "ap_height": 11.5,  # 10 m above the users
        "shadowing_db": 4.0,
        "shadowing_distance": 9.0,
        "elevation_spread_deg": 15.0,
        "noise_dbm": -174 + 10 * math.log10(20e6) + 7,  # over 20 MHz, with a noise figure of 7 dB
        "pilots": 10,
    },
}


def preset_settings(preset: str | None, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The preset's settings with `changes`, less those that a change takes the place of. None is the paper's."""
    if preset is None:
        return dict(changes)
    if not isinstance(preset, str) or preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    displaced = {
        "random_aps": changes.get("ap_positions") is not None or "ap_side" in changes,
        "shadowing_distance": changes.get("shadowing_db") == 0,
        "pilots": changes.get("nmse_db") is not None,
    }
    return {name: value for name, value in PRESETS[preset].items() if not displaced.get(name)} | dict(changes)
