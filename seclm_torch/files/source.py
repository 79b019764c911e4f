"""An open file: its variables, and whether it is one of our own."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..support.atomic import PathLike
from .formats import open_tree, reading
from .nodes import Array, Other, Struct
from .variables import find_array

CHANNELS, RESULT = "seclm-channels", "seclm-result"
FORMAT_VERSIONS = {CHANNELS: 1, RESULT: 1}


class Source:
    """A file of any supported format. `kind` is CHANNELS or RESULT for the project's own files, and otherwise None."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        with reading(self.path):
            self.root = open_tree(self.path)
        self.names = list(self.root.names) if isinstance(self.root, Struct) else []
        kind = self.text("format")
        self.kind = kind if kind in FORMAT_VERSIONS else None
        if self.kind:
            self._check_version(FORMAT_VERSIONS[self.kind])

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
