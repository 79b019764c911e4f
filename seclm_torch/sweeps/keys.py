"""The keys of a sweep's config."""

from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from ..channels import Scenario
from ..errors import InputError, unknown

SOLVE_KEYS = ("backend", "max_iterations", "tolerance", "starts", "leakage_weight", "streams", "history")
ARRAYS = ("H", "H_tx", "H_rx", "eavesdroppers", "eavesdroppers_rx")
_READ_KEYS = ("path", "var", "layout", "conjugate", "imag")
_LISTS = ("noise", "noise_dbm", "eavesdropper_noise", "ap_power", "ap_antennas", "weights")
_TOP = (
    *("instances", "seed", "chunk", "precision", "snr_db", "power", "power_dbm", "nmse_db"),
    *("method", "init", "checkpoint", "group_size", *SOLVE_KEYS, *_LISTS),
)
_TABLES = {
    "": (*_TOP, "version", "scenario", "file", "settings", "grid", "variants"),
    "scenario": tuple(field.name for field in fields(Scenario)),
    "file": (*_READ_KEYS, *ARRAYS[1:]),
    **{f"file.{array}": _READ_KEYS for array in ARRAYS[1:]},
}
_LIST_KEYS = (*_LISTS, "scenario.ap_positions", "scenario.surface_position")


def section(settings: Mapping[str, Any], table: str) -> dict[str, Any]:
    """The settings directly under `table`, by their own names."""
    parts = ((*key.rpartition("."), value) for key, value in settings.items())
    return {name: value for home, _, name, value in parts if home == table}


def check_key(key: str, value: Any, *, axis: bool) -> None:
    """Refuse an unknown key, and a list or table where it has no meaning. Values are checked where they are used."""
    table, _, name = key.rpartition(".")
    if table not in ("settings", "settings.solver_options"):  # these depend on the method
        if table not in _TABLES:
            raise unknown("table", table, [*filter(None, _TABLES), "settings", "grid", "variants"])
        if name not in _TABLES[table]:
            raise _unknown_key(table, name)
        if key in (*_TABLES, "settings", "grid", "variants", "version"):
            raise InputError(f"{key} can't stand here: tables need keys of their own, and version goes at the top")
    if axis and not (isinstance(value, list) and value):
        raise InputError(f"grid.{key} must be a list of at least one value, not {value!r}")
    for each in value if axis else [value]:
        if isinstance(each, Mapping) or (isinstance(each, list) and key not in _LIST_KEYS):
            raise InputError(f"{key} takes one value, not {each!r}; to sweep it, list the values under [grid]")


def _unknown_key(table: str, name: str) -> InputError:
    """Name the nearest key, also when the key is right but stands in the wrong table."""
    homes = {key: home for home in ("file", "scenario", "", table) for key in _TABLES.get(home, ())}
    for nearest in get_close_matches(name, homes, n=1, cutoff=0.6):
        if homes[nearest] != table:
            home = homes[nearest]
            advice = f"'{home}.{nearest}'?" if home else f"{nearest!r}? It goes at the top, before any [table]"
            return InputError(f"unknown key {name!r}{table and f' in [{table}]'}; did you mean {advice}")
    return unknown(f"[{table}] key" if table else "key", name, _TABLES[table])
