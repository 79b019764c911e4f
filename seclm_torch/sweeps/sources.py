"""The files that a sweep reads. They are opened where the sweep starts, and only their contents travel."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..channel_sets.error_keys import COVARIANCES, VARIANCES
from ..channel_sets.file_keys import LAYOUT_KEYS, TABLE_OPTIONS
from ..channel_sets.levels import read_table
from ..channel_sets.opening import PARTS, ChannelFiles, open_array
from ..channel_sets.origins import Stored
from ..channel_sets.set_options import ARRAY_AXES, RECEIVER_AXES, SET_OPTIONS
from ..errors import InputError
from ..files.location import Location
from ..files.opener import Opener
from ..files.reader import ChannelReader
from ..model.arguments import ap_sizes
from .config import Settings
from .keys import section


class InputFiles:
    """Opens each file once, however many points use it. Names are relative to `home`."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._open_file = Opener(home)
        self._channels: dict[str, Stored] = {}
        self._latest: dict[str, ChannelFiles] = {}
        self._checksums: dict[str, str] = {}

    def path(self, key: str, name: Any) -> Path:
        if not isinstance(name, str) or not name or "\0" in name:
            raise InputError(f"{key} must be the path of a file, not {name!r}")
        return self.home / Path(name).expanduser()

    def checksum(self, name: str) -> str:
        """Of a file, or of all the files of a pattern or a folder, in their order."""
        if name not in self._checksums:
            each = "".join(map(_file_checksum, paths := self._open_file.paths(name)))
            self._checksums[name] = hashlib.sha256(each.encode()).hexdigest() if paths[1:] else each
        return self._checksums[name]

    def channels(self, settings: Settings) -> tuple[Stored | None, list[str]]:
        """A point's stored channels, if it has any, and the names of their files and of those that go with them.

        A generated file named by its path alone is used whole.
        """
        try:
            return self._open_channels(settings)
        except BaseException:
            self.close()
            raise

    def receivers(self, settings: Settings, stored: Stored | None) -> tuple[dict[str, ChannelReader], list[str]]:
        """The channels of the receivers whose power is limited, and the names of any further files of theirs."""
        if stored and stored.files:
            return stored.files.receivers(), []
        tables = {name: table for name in RECEIVER_AXES if (table := section(settings, _table(name)))}
        for name in (name for name, table in tables.items() if "path" not in table):
            raise InputError(f"[{_table(name)}] needs a path")
        readers = {name: open_array(name, self._locate(**tables[name]), _spell, RECEIVER_AXES[name]) for name in tables}
        return readers, _file_names(tables)

    def source(self, key: str, name: str) -> ChannelFiles:
        """The files at the path `name`, as the latest call of `channels` opened them."""
        self.path(key, name)
        return self._latest[name]

    def close(self) -> None:
        self._open_file.close()
        self._channels.clear()
        self._latest.clear()

    def _open_channels(self, settings: Settings) -> tuple[Stored | None, list[str]]:
        described = {name: section(settings, _table(name)) for name in ARRAY_AXES}
        if not any(table for name, table in described.items() if name not in RECEIVER_AXES):
            return None, []
        main = described["H"]
        if "path" not in main:
            raise InputError("[file] needs a path")
        path = {"path": main["path"]}
        no_direct = _switch("no_direct", main.pop("no_direct", False))
        if no_direct and "snr_db" in settings:
            raise InputError("snr_db refers to the direct path, so with file.no_direct give a power and a noise")
        sides = {name: main.pop(name) for name in TABLE_OPTIONS if name in main}
        layouts = {name: main.pop(key) for name, key in LAYOUT_KEYS.items() if key in main}
        for name in layouts.keys() - sides.keys() - ({"serving"} & settings.keys()):
            raise InputError(f"file.{LAYOUT_KEYS[name]} needs {'' if name == 'serving' else 'file.'}{name}")
        if "gains" in main and isinstance(settings.get("ap_antennas"), int):
            main["ap_antennas"] = settings["ap_antennas"]
        tables = {name: path | table for name, table in described.items() if table}
        if (key := repr((tables, no_direct, layouts))) not in self._channels:
            locations = {name: self._locate(**table) for name, table in tables.items()}
            without = () if tables.keys() - RECEIVER_AXES.keys() == {"H"} and tables["H"] == path else PARTS
            files = ChannelFiles(locations, _spell, without, no_direct, self._open_file, layouts)
            if not len(files.direct):
                raise InputError(f"{path['path']!r} holds no instances")
            self._channels[key] = Stored.of(files)
        stored = self._channels[key]
        assert stored.files is not None
        self._latest[main["path"]] = stored.files
        stored.files.side_files.clear()
        factors = {name: _factor(stored.files, name, text, settings) for name, text in sides.items()}
        for key, channel in ({"serving": "H"} | VARIANCES | COVARIANCES).items():
            if isinstance(settings.get(key), str) and channel in stored.arrays:
                stored.files.locate(key, settings[key], None if channel == "H" else stored.files.readers[channel])
        return replace(stored, tables=factors), [*_file_names(tables), *stored.files.side_files]

    def _locate(self, path: str, conjugate: bool = False, imag_file: str | None = None, **keys: Any) -> Location:
        for key in keys.keys() & {"var", "imag"}:
            if not isinstance(keys[key], str | list):
                raise InputError(f"{key} must be text, not {keys[key]!r}")
        for key, name in {"file.path": path, **({} if imag_file is None else {"imag_file": imag_file})}.items():
            self.path(key, name)
        second = None if imag_file is None else self._open_file(imag_file)
        return Location(self._open_file(path), conjugate=_switch("conjugate", conjugate), imag_source=second, **keys)


def _factor(files: ChannelFiles, name: str, text: Any, settings: Settings) -> Any:
    """The table that multiplies an option, so that a grid can scale all its entries together."""
    option = SET_OPTIONS[name]
    if not isinstance(text, str):
        raise InputError(f"file.{name} names a variable or a file; numbers go in {name}, at the top")
    if option.unit == "W" and not settings.keys() & set(option.keys):
        raise InputError(f"file.{name} is multiplied by {name}, which is missing; {name} = 1 takes it as it is")
    columns = ({"instance": 1} | files.counts()).get(option.per or "")
    if option.per == "AP":
        columns = len(ap_sizes(settings.get("ap_antennas", files.stated().get("ap_antennas")), files.direct.shape[-1]))
    elif columns is None:
        raise InputError(f"file.{name} needs {option.per}s")
    return read_table(files, option, name, text, columns)


def _file_names(tables: dict[str, Settings]) -> list[str]:
    return [table[key] for table in tables.values() for key in ("path", "imag_file") if key in table]


def _file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}")
    return value


def _table(array: str) -> str:
    return "file" if array == "H" else f"file.{array}"


def _spell(array: str, part: str) -> str:
    if part == "serving":
        return part
    return f"{_table(array)}.{part}{' = true' * (part == 'no_direct')}"
