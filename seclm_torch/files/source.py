"""An open file: its variables, and whether it is one of our own."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Self

import numpy as np

from ..errors import InputError
from ..support.atomic import PathLike
from .formats import open_tree, reading
from .nodes import Array, Node, Other, Struct
from .variables import find_array

CHANNELS, RESULT = "seclm-channels", "seclm-result"
FORMAT_VERSIONS = {CHANNELS: 2, RESULT: 3}  # each only added arrays, so an earlier one reads as it is


class Source:
    """A file of any supported format. `kind` is CHANNELS or RESULT for the project's own files, and otherwise None.

    `root` stands in for the file's content, where an array is made up rather than read. `others` are further files of
    the same form, which are opened one at a time.
    """

    def __init__(self, path: PathLike, root: Node | None = None, others: Sequence[Path] = ()) -> None:
        self.path = Path(path)
        self.paths = [self.path, *others]
        with ExitStack() as held:
            with reading(self.path):
                self.root = root or open_tree(self.path, held)
            self.names = list(self.root.names) if isinstance(self.root, Struct) else []
            kind = self.text("format")
            self.kind = kind if kind in FORMAT_VERSIONS else None
            if self.kind:
                self._check_version(FORMAT_VERSIONS[self.kind])
            self._held = held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self.root = Other("a closed file")
        self._held.close()

    def member(self, position: int) -> AbstractContextManager["Source"]:
        """One of `paths`, open within a `with` block."""
        return Source(self.paths[position]) if position else nullcontext(self)

    def named(self) -> str | list[str]:
        """The files, as they would be given again."""
        return list(map(str, self.paths)) if self.paths[1:] else str(self.path)

    def has(self, name: str) -> bool:
        try:
            self.array(name)
        except InputError:
            return False
        return True

    def array(self, name: str) -> Array:
        with reading(self.path):
            return find_array(self.root, name)

    def values(self, name: str) -> np.ndarray:
        with reading(self.path):
            return find_array(self.root, name).whole()

    def text(self, name: str) -> str | None:
        if not isinstance(self.root, Struct) or name not in self.names:
            return None
        with reading(self.path):
            node = self.root.field(name)
        return node.text if isinstance(node, Other) else None

    def _check_version(self, known: int) -> None:
        version = self.values("format_version").ravel().tolist()
        if version not in [[number] for number in range(1, known + 1)]:
            raise InputError(
                f"{self.path} has format version {', '.join(map(str, version[:3]))}, but this seclm-torch reads up to "
                f"version {known}; install a newer seclm-torch"
            )
