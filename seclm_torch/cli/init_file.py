"""The file of `--init`: a checkpoint, an earlier result, or a user's own precoders."""

import argparse
from pathlib import Path
from typing import Any

from ..channel_sets.opening import ChannelFiles, open_array
from ..errors import InputError, unknown
from ..files.layouts import PRECODER
from ..files.opener import Opener
from ..files.reader import ChannelReader
from ..files.result_files import read_field
from ..files.source import RESULT, Source
from ..learned import LearnedStart
from ..model.options import STARTS
from ..planning.plan import StoredStart
from . import file_flags

_ARRAY_SUFFIXES = (".npz", ".mat", ".npy", ".h5", ".hdf5", ".nc", ".csv", ".tsv", ".txt", ".dat")
Init = LearnedStart | Source | ChannelReader


def open_init(args: argparse.Namespace, files: ChannelFiles, open_file: Opener) -> Init | None:
    """None if --init names no file."""
    described = file_flags.given_flags(args, "init")
    if args.init in (None, *STARTS):
        if described:
            raise InputError(f"{described[0]} describes a file of precoders, so it needs --init FILE")
        return None
    path = Path(args.init)
    if not path.suffix and not path.exists():
        raise InputError(f"{unknown('init', str(path), STARTS)}, or name a checkpoint, a result or your own precoders")
    if not described and path.suffix.lower() not in (".npz", ".mat"):
        try:
            return LearnedStart(path)
        except InputError as error:
            if path.suffix.lower() not in _ARRAY_SUFFIXES:
                raise InputError(f"{error} (if it holds your own precoders, give --init-layout)") from None
    source = open_file(path)
    if source.kind == RESULT and not described:
        count = source.array("V").shape[0]
        if count != len(files.direct):
            raise InputError(f"--init {path} has {count:,} instances, but the channels have {len(files.direct):,}")
        return source
    if not args.init_layout:
        raise InputError(
            f"--init {path} is not a result of seclm solve, so as your own precoders it needs --init-layout, "
            f"a letter for each axis: {file_flags.PRECODER_LETTERS}"
        )
    reader = open_array("init", file_flags.location(args, "init", path, open_file), file_flags.spell, PRECODER)
    _check_sizes(reader, files, args.streams)
    return reader


def starts_of(init: Any, files: ChannelFiles, chunk: range) -> dict[str, Any]:
    """The keywords of `solve` that start these instances from a file's arrays."""
    if isinstance(init, ChannelReader):
        return {"init": init[:] if len(init) == 1 else init[chunk.start : chunk.stop]}
    if not isinstance(init, Source):
        return {}
    noise = read_field(init, "artificial_noise", chunk) if "artificial_noise" in init.names else None
    keywords: dict[str, Any] = {"init": StoredStart(read_field(init, "V", chunk), noise)}
    if "H_tx" in files.readers and "scattering" in init.names:
        keywords["init_scattering"] = read_field(init, "scattering", chunk)
    return keywords


def _check_sizes(reader: ChannelReader, files: ChannelFiles, streams: int | None) -> None:
    files.check_batch("--init", reader)
    _, users, antennas, transmit = files.direct.shape
    wanted = (users, transmit, streams or antennas)
    if reader.shape[1:] != wanted:
        hint = f"; for that many streams, give --streams {reader.shape[3]}" * (reader.shape[1:3] == wanted[:2])
        raise InputError(
            f"--init {reader.source.path}, read as {reader.letters}, has K, N, d = {list(reader.shape[1:])}, "
            f"but the problem has {list(wanted)}{hint}"
        )
