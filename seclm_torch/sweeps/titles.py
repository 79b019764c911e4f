"""A config's keys in the words of a figure."""

from typing import Any

from .tables import printable

_UNITS = {"_dbm": "dBm", "_db": "dB", "_deg": "degrees"}
_WORDS = {"snr": "SNR", "nmse": "NMSE", "ap": "AP", "aps": "APs", "rician": "Rician", "k": "K"}
_NAMES = {
    "ap_antennas": ("antennas per AP", ""),
    "user_antennas": ("antennas per user", ""),
    "ap_power": ("power per AP", ""),
    "serving": ("serving APs", ""),
    "init": ("start", ""),
    "backend": ("back end", ""),
    "path": ("file", ""),
    "var": ("variable", ""),
    "uncertainty": ("robust design", ""),
    "hide_eavesdroppers": ("hidden of the eavesdroppers", ""),
    "min_rate": ("required secrecy rate", "bit/s/Hz"),
    "outage_rate": ("outage rate", "bit/s/Hz"),
    **{key: (key.replace("_", " ").replace("ap ", "AP "), "m") for key in ("area_side", "ap_side", "cluster_radius")},
}


def axis(key: str) -> str:
    """Such as "SNR (dB)"."""
    name, unit = _words(key)
    return name[:1].upper() + name[1:] + f" ({unit})" * bool(unit)


def setting(key: str, value: Any) -> str:
    """Such as "SNR 10 dB", "antennas per AP: 2" or "no artificial noise"."""
    name, unit = _words(key)
    if isinstance(value, bool):
        return name if value else f"no {name}"
    return f"{name} {printable(value)} {unit}" if unit and value is not None else f"{name}: {printable(value)}"


def _words(key: str) -> tuple[str, str]:
    table, _, name = key.rpartition(".")
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    name = name.removesuffix(suffix)
    text, unit = _NAMES.get(name, (" ".join(_WORDS.get(word, word) for word in name.split("_")), ""))
    owner = "" if table in ("", "scenario", "file") else f"{table.removeprefix('file.').replace('settings', 'solver')} "
    return owner + text, _UNITS.get(suffix, unit)
