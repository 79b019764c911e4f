"""The files that a sweep reads. They are opened where the sweep starts, and only their contents travel."""

import hashlib
from pathlib import Path
from typing import Any

from ..channel_sets.opening import PARTS, ChannelFiles, Location
from ..channel_sets.origins import Stored
from ..errors import InputError
from ..files.source import Source
from .config import Settings
from .keys import ARRAYS, section


class InputFiles:
    """Opens each file once, however many points use it. Names are relative to `home`."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._sources: dict[str, Source] = {}
        self._channels: dict[str, Stored] = {}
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

    def channels(self, settings: Settings) -> tuple[Stored | None, list[str]]:
        """A point's stored channels, if it has any, and the names of their files.

        A generated file named by its path alone is used whole.
        """
        try:
            return self._open_channels(settings)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for source in self._sources.values():
            source.close()
        self._sources.clear()
        self._channels.clear()

    def _open_channels(self, settings: Settings) -> tuple[Stored | None, list[str]]:
        described = {name: section(settings, _table(name)) for name in ARRAYS}
        if not any(described.values()):
            return None, []
        if "path" not in described["H"]:
            raise InputError("[file] needs a path")
        path = {"path": described["H"]["path"]}
        no_direct = _switch("no_direct", described["H"].pop("no_direct", False))
        if no_direct and "snr_db" in settings:
            raise InputError("snr_db refers to the direct path, so with file.no_direct give a power and a noise")
        tables = {name: path | table for name, table in described.items() if table}
        if (key := repr((tables, no_direct))) not in self._channels:
            locations = {name: self._locate(**table) for name, table in tables.items()}
            files = ChannelFiles(locations, _spell, () if tables == {"H": path} else PARTS, no_direct)
            if not len(files.direct):
                raise InputError(f"{path['path']!r} holds no instances")
            self._channels[key] = Stored(files.readers, files.stated())
        names = [table[key] for table in tables.values() for key in ("path", "imag_file") if key in table]
        return self._channels[key], names

    def _locate(self, path: str, conjugate: bool = False, imag_file: str | None = None, **names: Any) -> Location:
        for key, value in names.items():
            if not isinstance(value, str | list):
                raise InputError(f"{key} must be text, not {value!r}")
        second = None if imag_file is None else self.source("imag_file", imag_file)
        source = self.source("file.path", path)
        return Location(source, conjugate=_switch("conjugate", conjugate), imag_source=second, **names)

    def source(self, key: str, name: str) -> Source:
        path = self.path(key, name)
        if name not in self._sources:
            self._sources[name] = Source(path)
        return self._sources[name]


def _switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}")
    return value


def _table(array: str) -> str:
    return "file" if array == "H" else f"file.{array}"


def _spell(array: str, part: str) -> str:
    return f"{_table(array)}.{part}{' = true' * (part == 'no_direct')}"
