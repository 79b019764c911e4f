"""A sweep's config, from TOML or a dict, expanded to the points of its grid."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..ergodic.schemes import SCHEMES
from ..errors import InputError
from ..model.options import CLOSED_FORMS
from .keys import SCHEME_KEYS, check_key
from .own_objects import Own, check_names, is_own, is_precoder

VERSION = 1
MAX_POINTS = 100_000
LABELS = {"objective": "own_objective"}  # where a key is also the name of a result
_SOLVE_KEYS = ("uncertainty", "design_draws", "fairness", "starts", "tolerance", "max_iterations", "backend")

Settings = dict[str, Any]  # by dotted key, such as "scenario.users"; the values are what JSON can hold


@dataclass(frozen=True)
class GridPoint:
    """One combination of the grid. `labels` are its columns in the tables: what tells it from the other points."""

    labels: Settings
    settings: Settings

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value!r}" for key, value in self.labels.items() if value is not None)


def expand(config: Mapping[str, Any]) -> list[GridPoint]:
    """Every variant at every combination of its grid, with the last axis varying fastest."""
    config = dict(config)
    version = config.pop("version", VERSION)
    if version != VERSION:
        raise InputError(f"the config has version {version!r}, but this seclm-torch reads version {VERSION}")
    variants = _table("variants", config.pop("variants", {}))
    fixed, grid = _split(config)
    blocks = []
    for name, table in variants.items():
        own_fixed, own_grid = _split(_table(f"variants.{name}", table))
        inherited = {key: values for key, values in grid.items() if key not in own_fixed}
        blocks.append(({"variant": str(name)}, fixed | own_fixed, inherited | own_grid))
    blocks = blocks or [({}, fixed, grid)]
    count = sum(math.prod(map(len, axes.values())) for _, _, axes in blocks)
    if count > MAX_POINTS:
        raise InputError(f"the grid has {count:,} points, past the limit of {MAX_POINTS:,}")
    columns = [*grid, *(key for _, _, axes in blocks for key in axes), "method"]
    points = [
        GridPoint(name | {LABELS.get(key, key): settings.get(key) for key in columns}, settings)
        for name, base, axes in blocks
        for settings in _combinations(base, axes)
    ]
    check_names("method", (point.settings.get("method") for point in points))
    return list({str(point): point for point in points}.values())


def _combinations(fixed: Settings, grid: Settings) -> Iterator[Settings]:
    for values in itertools.product(*grid.values()):
        settings = fixed | dict(zip(grid, values, strict=True))
        if "method" in grid and (settings["method"] in CLOSED_FORMS or is_precoder(settings["method"])):
            # A closed form takes no start, so beside other methods it appears once and not once per start.
            settings |= dict.fromkeys(("init", "checkpoint", "starts"))
        if "fadings" in settings:
            settings |= dict.fromkeys(_for_other_methods(settings, grid))
        yield {key: value for key, value in settings.items() if value is not None or key.startswith("scenario.")}


def is_scheme(settings: Settings) -> bool:
    """Whether the method of a point with fadings is for `precode`. That knows no total power, but `solve` does."""
    method = settings.get("method")
    if not isinstance(method, Own):
        return method in tuple(SCHEMES)
    given = {key.removesuffix("_dbm") for key, value in settings.items() if value is not None}
    return is_precoder(method) and "ap_power" in given and "power" not in given


def _for_other_methods(settings: Settings, grid: Settings) -> list[str]:
    """The keys that a grid of schemes and methods of `solve` holds for the sake of its other points."""
    if not is_scheme(settings):
        return list(SCHEME_KEYS) if "method" in grid else []
    keys = list(_SOLVE_KEYS) if "method" in grid else []
    if settings.get("power_control") in (None, "fractional", "own") and grid.keys() & {"method", "power_control"}:
        keys.append("leakage_weight")
    return keys


def _split(table: Mapping[str, Any]) -> tuple[Settings, Settings]:
    """A table's fixed settings and its grid."""
    fixed = dict(_flatten({key: value for key, value in table.items() if key != "grid"}))
    grid = dict(_flatten(_table("grid", table.get("grid", {})), axes=True))
    for key in fixed.keys() & grid.keys():
        raise InputError(f"{key} is both fixed and in [grid]: keep one")
    return fixed, grid


def _flatten(table: Mapping[str, Any], prefix: str = "", *, axes: bool = False) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and value:
            yield from _flatten(value, f"{key}.", axes=axes)
        elif isinstance(value, Mapping) and key in ("scenario", "settings", "data"):
            continue
        else:
            if axes and (isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0):
                check_names(key, value := [plain_value(key, each) for each in value])
            else:
                value = plain_value(key, value)
            check_key(key, value, axis=axes)
            yield key, value


def _table(key: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table, written [{key if key != 'variants' else 'variants.NAME'}]")
    return value


def plain_value(key: str, value: Any) -> Any:
    """`value` in JSON's types. TOML has no null, so "none" stands for it."""
    if hasattr(value, "tolist") and not (getattr(value, "ndim", 0) > 0 and is_own(key, value)):
        value = value.tolist()
    if is_own(key, value):
        return Own.of(key, value)
    if key == "constraints" and not isinstance(value, str | None):
        if not isinstance(value, list | tuple):
            raise InputError("constraints takes a list, and under [grid] a list of such lists")
        return None
    if isinstance(value, list | tuple | range):
        return [plain_value(key, each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float | Mapping):
        return None if value == "none" else value
    raise InputError(f"{key!r} holds a {type(value).__name__}, but a config holds only numbers, text, lists and tables")
