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
    "max_leakage": ("cap on leakage", "bit/s/Hz"),
    "at_least": ("least received power", ""),
    "at_most": ("most received power", ""),
    "own_objective": ("objective", ""),
    "outage_rate": ("outage rate", "bit/s/Hz"),
    **{key: (key.replace("_", " ").replace("ap ", "AP "), "m") for key in ("area_side", "ap_side", "cluster_radius")},
}
_METRICS = {  # name: (words, whether it is a rate)
    "clipped_secrecy_sum": ("secrecy sum rate", True),
    "secrecy_sum": ("unclipped secrecy sum rate", True),
    "sum_rate": ("communication sum rate", True),
    "leakage_sum": ("leakage sum rate", True),
    "least_secrecy_rate": ("least user's secrecy rate", True),
    "likely_secrecy_rate": ("95%-likely secrecy rate", True),
    "likely_intended_rate": ("95%-likely rate", True),
    "secrecy_rate": ("secrecy rate per user", True),
    "intended_rate": ("rate per user", True),
    "leakage_rate": ("leakage per user", True),
    "outage_probability": ("secrecy outage probability", False),
    "cpu_seconds": ("CPU seconds", False),
}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def metric(name: str, baseline: str = "") -> str:
    """Such as "Secrecy sum rate (bit/s/Hz)", or with a baseline "Secrecy sum rate minus ZF (bit/s/Hz)"."""
    words, is_rate = _METRICS.get(name, (name.replace("_", " "), False))
    return capitalised(words) + f" minus {baseline}" * bool(baseline) + " (bit/s/Hz)" * is_rate


def axis(key: str) -> str:
    """Such as "SNR (dB)"."""
    name, unit = _words(key)
    return capitalised(name) + f" ({unit})" * bool(unit)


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
    owner = (
        ""
        if table in ("", "scenario", "file", "data")
        else f"{table.removeprefix('file.').replace('settings', 'solver')} "
    )
    return owner + text, _UNITS.get(suffix, unit)
