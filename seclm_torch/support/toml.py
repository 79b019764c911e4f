"""Reading the configs of sweeps and of training."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError

_MAX_BYTES = 16 * 2**20


def read_toml(path: Path) -> dict[str, Any]:
    """Read a config as any editor saves it: UTF-8 or UTF-16, with or without a byte-order mark, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES // 2**20} MB, too large for a config")
    try:
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text isn't UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} isn't valid TOML: {error}") from None
