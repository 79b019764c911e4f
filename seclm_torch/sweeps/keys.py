"""The keys of a sweep's config."""

from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from ..channel_sets.error_keys import ERROR_KEYS
from ..channel_sets.file_keys import FILE_TABLES
from ..channel_sets.set_options import RECEIVER_AXES, SET_OPTIONS
from ..channels import Scenario
from ..errors import InputError, unknown
from ..model.options import Domain

OBJECT_KEYS = ("objective", "constraints", *RECEIVER_AXES)  # for a config in Python, as is the table "data"
SCHEME_KEYS = ("power_control", "design_fadings")  # for the schemes of `precode`
ERGODIC_KEYS = ("bound", "prelog", *SCHEME_KEYS)  # they need "fadings"
_DROPS_KEYS = (
    "path",
    "gains_db",
    "correlation",
    "serving",
    "pilot_index",
    "pilots",
    "pilot_power",
    "ap_antennas",
    "noise",
)
_OWN = (
    "fadings",
    *ERGODIC_KEYS,
    "instances",
    "seed",
    "chunk",
    "precision",
    "snr_db",
    "nmse_db",
    "checkpoint",
    "minimise_power",
    "outage_rate",
    *ERROR_KEYS,
    *OBJECT_KEYS,
)
_TABLES = {
    "": (*_OWN, "version", "scenario", "file", "drops", "settings", "data", "grid", "variants"),
    "drops": _DROPS_KEYS,
    "scenario": ("preset", *(field.name for field in fields(Scenario))),
    **FILE_TABLES,
}
_LIST_KEYS = (
    "scenario.ap_positions",
    "scenario.surface_position",
    "scenario.surface_positions",
    "scenario.surface_elements",
    "scenario.surface_azimuth_deg",
    "scenario.eavesdropper_positions",
    "scenario.spoofed_users",
    "outage_rate",
)


def keys_of(table: str) -> tuple[str, ...]:
    options = [] if table else [key for option in SET_OPTIONS.values() for key in option.keys]
    return (*options, *_TABLES[table])


def section(settings: Mapping[str, Any], table: str) -> dict[str, Any]:
    """The settings directly under `table`, by their own names."""
    parts = ((*key.rpartition("."), value) for key, value in settings.items())
    return {name: value for home, _, name, value in parts if home == table}


def check_key(key: str, value: Any, *, axis: bool) -> None:
    """Refuse an unknown key, and a list or table where it has no meaning. Values are checked where they are used."""
    table, _, name = key.rpartition(".")
    if table not in ("settings", "settings.solver_options", "data"):  # these depend on the method and the functions
        if table not in _TABLES:
            raise unknown("table", table, [*filter(None, _TABLES), "settings", "grid", "variants"])
        if name not in keys_of(table):
            raise _unknown_key(table, name)
        if key in (*_TABLES, "settings", "data", "grid", "variants", "version"):
            raise InputError(f"{key} can't stand here: tables need keys of their own, and version goes at the top")
    if axis and not (isinstance(value, list) and value):
        raise InputError(f"grid.{key} must be a list of at least one value, not {value!r}")
    for each in value if axis else [value]:
        if isinstance(each, Mapping) or (isinstance(each, list) and not _takes_list(key)):
            raise InputError(f"{key} takes one value, not {each!r}; to sweep it, list the values under [grid]")


def _takes_list(key: str) -> bool:
    listed = (row for row in SET_OPTIONS.values() if row.per not in (None, "instance") or row.domain is Domain.COUNTS)
    names_variables = key.startswith("file.") and key.endswith((".var", ".imag"))  # one for each user
    return key in _LIST_KEYS or names_variables or any(key in row.keys for row in listed)


def _unknown_key(table: str, name: str) -> InputError:
    """Name the nearest key, also when the key is right but stands in the wrong table."""
    homes = {key: home for home in ("drops", "file", "scenario", "", table) for key in keys_of(home)}
    for nearest in get_close_matches(name, homes, n=1, cutoff=0.6):
        if homes[nearest] != table:
            home = homes[nearest]
            advice = f"'{home}.{nearest}'?" if home else f"{nearest!r}? It goes at the top, before any [table]"
            return InputError(f"unknown key {name!r}{table and f' in [{table}]'}; did you mean {advice}")
    return unknown(f"[{table}] key" if table else "key", name, keys_of(table))
