"""Checksums of all that a set's rates depend on, by which `seclm score` tells that a file has changed."""

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.reader import ChannelReader
from .set_options import SET_OPTIONS

if TYPE_CHECKING:
    from .channel_set import ChannelSet


def checksums(channels: "ChannelSet") -> dict[str, str]:
    """Of each array that is read, and of each level that is too long to be stored with a result."""
    arrays = getattr(channels.origin, "arrays", {})
    found = {name: reader.checksum() for name, reader in arrays.items() if isinstance(reader, ChannelReader)}
    tables = {
        name: x for name, x in channels.options.items() if SET_OPTIONS[name].scores and np.ndim(x) == 2 and len(x) > 1
    }
    numbers = channels.errors.variances if channels.errors else {}
    return found | {name: _checksum(values) for name, values in {**tables, **numbers}.items()}


def _checksum(values: Any) -> str:
    return hashlib.sha256(repr(np.shape(values)).encode() + np.asarray(values, "<f4").tobytes()).hexdigest()
