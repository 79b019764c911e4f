"""The settings of a training run: `default.toml`, then the user's file, then flags."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from seclm_torch.errors import InputError, unknown
from seclm_torch.learned import checkpoint
from seclm_torch.support.checks import integer, number_between
from seclm_torch.support.toml import read_toml

from .families import FAMILIES

_DEFAULTS = {1: "version1.toml", checkpoint.VERSION: "default.toml"}  # by the format version of the network
DRAWING_KEYS = ("users", "user_antennas", "max_streams", "load", "snr_db", "families", "per_ap")
_FINE_TUNING: dict[str, Any] = {"epochs": 4, "learning_rate": 3e-4}  # polishes trained weights without undoing them


@dataclass(frozen=True, kw_only=True)
class Config:
    """`default.toml` explains each key."""

    seed: int
    epochs: int
    epoch_steps: int
    batch_size: int
    learning_rate: float
    validation_instances: int
    layers: int
    pair_width: int
    stream_width: int
    users: list[int]
    user_antennas: list[int]
    max_streams: int
    load: list[float]
    snr_db: list[float]
    families: list[str]
    proposals: int = 1  # version 1 has neither of these
    per_ap: float = 0.0
    version: int

    def __post_init__(self) -> None:
        if integer("seed", self.seed, 0) >= 2**32:
            raise InputError(f"seed must be below 2^32, not {self.seed}")
        for name in ("epochs", "epoch_steps", "batch_size", "validation_instances", "max_streams"):
            integer(name, getattr(self, name), 1)
        number_between("learning_rate", self.learning_rate, 1e-9, 1)
        for name in ("users", "user_antennas"):
            for size in _entries(name, getattr(self, name)):
                integer(f"each of {name}", size, 1)
        for family in _entries("families", self.families):
            if not isinstance(family, str) or family not in FAMILIES:
                raise unknown("family", family, FAMILIES)
        _check_range("load", self.load, 1e-3, 1e3)
        _check_range("snr_db", self.snr_db, -100, 100)
        number_between("per_ap", self.per_ap, 0, 1)
        self.architecture()

    def architecture(self) -> Any:
        kind = checkpoint.ARCHITECTURES[self.version]
        return kind(**{field.name: getattr(self, field.name) for field in fields(kind)})

    def settings(self) -> dict[str, Any]:
        """The keys that a config file may have."""
        return {name: getattr(self, name) for name in _defaults(self.version)}


def make_config(changes: dict[str, Any], *, fine_tuning: bool = False, version: int = checkpoint.VERSION) -> Config:
    defaults = _defaults(version)
    for name in changes:
        if name not in defaults:
            raise unknown("setting" if version == checkpoint.VERSION else "setting for version 1", name, list(defaults))
    return Config(**(defaults | (_FINE_TUNING if fine_tuning else {}) | changes), version=version)


def _defaults(version: int) -> dict[str, Any]:
    return read_toml(Path(__file__).with_name(_DEFAULTS[version]))


def _entries(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise InputError(f"{name} must be a list with at least one entry, not {value!r}")
    return value


def _check_range(name: str, value: Any, least: float, most: float) -> None:
    ends = [number_between(f"each end of {name}", end, least, most) for end in _entries(name, value)]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} must be [lowest, highest], not {value!r}")
