"""`Location`: where an array is and how to read it, as the arguments of `read_channels` say."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, unknown
from ..support import checks
from .gains import UNITS
from .source import Source

Names = str | Sequence[str] | None  # a variable, or one for each user
FILE_AXES = {"drops": "b", "users": "k", "aps": "l"}  # what several files can be, and the axis that they join along
OWN_KEYS = ("var", "layout", "conjugate", "imag", "imag_file", "files_as", "delays", "gains")  # of each array
SHARED_KEYS = ("frequencies", "fadings", "fading_seed")  # of all arrays that have delays or gains


@dataclass(frozen=True)
class Location:
    source: Source
    var: Names = None
    layout: str | None = None
    conjugate: bool = False
    imag: Names = None
    imag_source: Source | None = None
    files_as: str | None = None
    delays: str | None = None
    gains: str | None = None
    frequencies: Any = None
    fadings: int | None = None
    fading_seed: int | None = None
    ap_antennas: int | None = None  # for each of the `gains`

    @property
    def has_paths(self) -> bool:
        return self.delays not in (None, "no")

    @property
    def has_gains(self) -> bool:
        return self.gains not in (None, "no")

    def check(self) -> None:
        for key in ("layout", "files_as", "delays", "gains"):
            if not isinstance(value := getattr(self, key), str | None):
                raise InputError(f"{key} must be text, not {value!r}")
        for key, choices in {"files_as": FILE_AXES, "gains": UNITS}.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise unknown(key, value, choices)
        if self.frequencies is not None and not self.has_paths:
            raise InputError("--frequencies needs --delays, the variable of the paths' delays")
        for key, least in {"fadings": 1, "fading_seed": 0, "ap_antennas": 1}.items():
            if (value := getattr(self, key)) is not None:
                checks.integer(key, value, least)
                if not self.has_gains:
                    raise InputError(f"--{key.replace('_', '-')} needs --gains db or --gains linear")
        if self.has_paths and self.has_gains:
            raise InputError("give either --delays or --gains, not both")
        if self.imag_source and len(self.imag_source.paths) != len(self.source.paths):
            raise InputError(
                f"there are {len(self.source.paths):,} files of real parts, but {len(self.imag_source.paths):,} of "
                "imaginary parts"
            )
