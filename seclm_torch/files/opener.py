"""From what a user names, such as a file, a pattern, a folder or a list, to an open `Source`."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, TypeGuard

from ..errors import InputError
from ..support.atomic import PathLike
from .formats import SUFFIXES
from .source import Source

Files = PathLike | Sequence[PathLike]


class Opener:
    """Opens each file once, until it is closed. Names are relative to `home`."""

    def __init__(self, home: Path = Path()) -> None:
        self.home = home
        self._sources: dict[tuple[Path, ...], Source] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __call__(self, given: Files) -> Source:
        paths = tuple(self.paths(given))
        if paths not in self._sources:
            self._sources[paths] = Source(paths[0], others=paths[1:])
        return self._sources[paths]

    @property
    def inputs(self) -> list[Path]:
        """Every file that has been opened."""
        return [path for paths in self._sources for path in paths]

    def close(self) -> None:
        for source in self._sources.values():
            source.close()
        self._sources.clear()

    def paths(self, given: Files) -> list[Path]:
        """A list keeps its order. The files of a pattern or a folder are in natural order, with 2 before 10."""
        names = [given] if isinstance(given, str | os.PathLike) else given
        if not is_files(names) or any("\0" in str(name) for name in names):
            raise InputError(f"{given!r} is not the name of a file, or a list of such names")
        paths = [path for name in names for path in self._expand(Path(os.path.expanduser(name)))]
        if len(set(paths)) < len(paths):
            raise InputError(f"{next(path for path in paths if paths.count(path) > 1)} is named twice")
        return paths

    def exists(self, name: str) -> bool:
        path = Path(os.path.expanduser(name))
        return bool(name) and (os.path.exists(self.home / path) or bool(self._matches(path)))

    def _matches(self, pattern: Path) -> list[Path]:
        return [self.home / name for name in glob.glob(str(pattern), root_dir=self.home, recursive=True)]

    def _expand(self, name: Path) -> list[Path]:
        path = self.home / name
        if os.path.isdir(path):
            found = [each for each in path.iterdir() if each.suffix.lower() in SUFFIXES and each.name[0] != "."]
            if len(suffixes := sorted({each.suffix.lower() for each in found})) != 1:
                held = f"{' and '.join(suffixes)} files" if found else "no file of a format that is read"
                raise InputError(f"{path} is a folder with {held}; name the files, as in '{path / '*.mat'}'")
        elif os.path.exists(path) or not re.search(r"[*?\[]", str(name)):
            return [path]
        elif not (found := self._matches(name)):
            raise InputError(f"no file matches {path}")
        return sorted(found, key=natural_order)


def is_files(given: Any) -> TypeGuard[Files]:
    if isinstance(given, str | os.PathLike):
        return True
    return isinstance(given, list | tuple) and bool(given) and all(isinstance(x, str | os.PathLike) for x in given)


def natural_order(name: PathLike) -> tuple[list[Any], str]:
    """A key that compares the numbers in names by their values."""
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], str(name)
