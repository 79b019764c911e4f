"""An open file: its variables, and whether it is one of our own."""

from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from ..errors import InputError
from ..support.atomic import PathLike
from .formats import open_tree, reading
from .nodes import Array, Node, Other, Struct
from .variables import find_array

CHANNELS, RESULT = "seclm-channels", "seclm-result"
FORMAT_VERSIONS = {CHANNELS: 1, RESULT: 2}  # 2 added arrays to a result, so 1 reads as it is


class Source:
    """A file of any supported format. `kind` is CHANNELS or RESULT for the project's own files, and otherwise None.

    `root` stands in for the file's content, where an array is made up rather than read.
    """

    def __init__(self, path: PathLike, root: Node | None = None) -> None:
        self.path = Path(path)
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
