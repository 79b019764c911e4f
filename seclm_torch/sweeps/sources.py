"""The files that a sweep reads. They are opened where the sweep starts, and only their contents travel."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.reader import ESTIMATE, OWN_CHANNELS, ChannelReader
from ..files.source import CHANNELS, Source
from .config import Settings
from .keys import ARRAYS, section

_SCAN_BYTES = 32 * 2**20


class ChannelFiles:
    """The arrays that [file] and its subtables name. An array with one instance serves every instance."""

    def __init__(self, readers: dict[str, ChannelReader], names: list[str]) -> None:
        self.readers = readers
        self.names = names
        self.instances = len(readers["H"])
        if not self.instances:
            raise InputError(f"{names[0]!r} holds no instances")
        for name, reader in readers.items():
            if len(reader) not in (1, self.instances):
                raise InputError(f"file.{name} has {len(reader):,} instances, but the channels have {self.instances:,}")

    def read(self, first: int, count: int) -> dict[str, np.ndarray]:
        arrays = {}
        for name, reader in self.readers.items():
            part = reader[:].expand(count, *reader.shape[1:]) if len(reader) == 1 else reader[first : first + count]
            arrays[name] = np.ascontiguousarray(part.numpy())
        return arrays

    def levels(self, settings: Settings) -> Settings:
        """What the file knows and the settings leave open: its APs, and the power and noise of a generated file."""
        source, layout = self.readers["H"].source, self.readers["H"].layout
        known: Settings = {}
        if "ap_power" in settings and "l" in layout.letters:
            known["ap_antennas"] = layout.size("n")
        if source.kind == CHANNELS:
            rivals = {"power": {"power_dbm", "ap_power", "snr_db"}, "noise": {"noise_dbm", "snr_db"}}
            names = [name for name in rivals if not rivals[name] & settings.keys()]
            names += ["ap_antennas"] if "ap_power" in settings else []
            known |= {name: source.values(name).item() for name in names}
        return known | settings

    @cached_property
    def mean_gain(self) -> float:
        """The mean of |H|^2 over the file's finite instances: the reference for snr_db."""
        reader = self.readers["H"]
        if reader.source.kind == CHANNELS and "snr_db" in reader.source.names:  # known exactly, without the fading
            return 10 ** (reader.source.values("snr_db").item() / 10)
        step, total, count = max(1, _SCAN_BYTES // reader.instance_bytes), 0.0, 0
        for first in range(0, len(reader), step):
            gains = np.square(np.abs(reader[first : first + step].numpy()), dtype=float).mean(axis=(1, 2, 3))
            total, count = total + gains[np.isfinite(gains)].sum(), count + np.isfinite(gains).sum()
        if not total:
            raise InputError(f"snr_db can't scale {self.names[0]!r}: its channels are all zero or not finite")
        return float(total / count)


class InputFiles:
    """Opens each file once, however many points use it. Names are relative to `home`."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._sources: dict[str, Source] = {}
        self._channels: dict[str, ChannelFiles] = {}
        self._checksums: dict[str, str] = {}

    def path(self, key: str, name: Any) -> Path:
        if not isinstance(name, str) or not name or "\0" in name:
            raise InputError(f"{key} must be the path of a file, not {name!r}")
        return self.home / Path(name).expanduser()

    def checksum(self, name: str) -> str:
        if name not in self._checksums:
            with self.path("path", name).open("rb") as file:
                self._checksums[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._checksums[name]

    def channels(self, settings: Settings) -> ChannelFiles | None:
        """The files of a point, or None for a scenario. A generated file named by its path alone is used whole."""
        described = {name: section(settings, "file" if name == "H" else f"file.{name}") for name in ARRAYS}
        if not any(described.values()):
            return None
        if "path" not in described["H"]:
            raise InputError("[file] needs a path")
        tables = {name: {"path": described["H"]["path"]} | table for name, table in described.items() if table}
        for name, needed in (("H_tx", "H_rx"), ("H_rx", "H_tx"), ("eavesdroppers_rx", "H_tx")):
            if name in tables and needed not in tables:
                raise InputError(f"[file.{name}] needs [file.{needed}]")
        if (key := repr(tables)) not in self._channels:
            readers = {name: self._open(name, **table) for name, table in tables.items()}
            source = readers["H"].source
            if source.kind == CHANNELS and tables == {"H": {"path": tables["H"]["path"]}}:
                stored = [name for name in source.names if name.removesuffix(ESTIMATE) in ARRAYS]
                readers = {name: ChannelReader(source, name, None) for name in stored}
            self._channels[key] = ChannelFiles(readers, [table["path"] for table in tables.values()])
        return self._channels[key]

    def _open(self, array: str, path: str, conjugate: bool = False, **names: str) -> ChannelReader:
        location = self.path("file.path", path)
        for key, value in names.items():
            if not isinstance(value, str):
                raise InputError(f"{key} must be text, not {value!r}")
        if not isinstance(conjugate, bool):
            raise InputError(f"conjugate must be true or false, not {conjugate!r}")
        if path not in self._sources:
            self._sources[path] = Source(location)
        if array != "H" and "var" not in names and self._sources[path].kind == CHANNELS:
            names["var"] = array
        options: dict[str, Any] = {"axes": OWN_CHANNELS[array], "listeners": array.startswith("eavesdroppers")}
        var, layout, imag = (names.get(key) for key in ("var", "layout", "imag"))
        return ChannelReader(self._sources[path], var, layout, conjugate=conjugate, imag=imag, **options)
