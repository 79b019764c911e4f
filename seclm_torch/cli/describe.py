"""The lines in which `seclm solve` and `seclm score` say how they read the files."""

from collections.abc import Iterator

from ..channel_sets.opening import ChannelFiles
from ..files.layouts import DIRECT
from ..files.reader import ESTIMATE, ChannelReader
from ..files.source import Source


def describe_files(files: ChannelFiles) -> Iterator[str]:
    for name, reader in files.readers.items():
        if name.endswith(ESTIMATE):
            continue
        symbols = ["B", *reader.layout.axes.upper()]
        if name.startswith("eavesdroppers"):
            symbols[1:3] = "E", "M_e"
        elif name in files.receivers():
            symbols[1:3] = "P", "m"
        sizes = ", ".join(f"{symbol} = {size}" for symbol, size in zip(symbols, reader.shape, strict=True))
        if reader.layout.axes == DIRECT and "l" in reader.layout.letters:
            sizes += f" ({reader.layout.size('l')} APs of {reader.layout.size('n')})"
        if name in files.absent:
            yield f"{name}: no direct path: {sizes}"
            continue
        variable = f"{reader.name} in " if reader.var else ""
        paths = " and ".join(_files(source, reader) for source in reader.sources)
        note = f" ({reader.note})" if reader.note else ""
        conjugated = ", conjugated" if reader.conjugate else ""
        yield f"{name}: {variable}{paths}{note}, read as {reader.letters}{conjugated}{_made(reader)}: {sizes}"
    yield from files.notes


def _files(source: Source, reader: ChannelReader) -> str:
    first, *others = map(str, source.paths)
    if not others:
        return first
    listed = ", ".join([first, *others] if len(others) < 4 else [first, others[0], "...", others[-1]])
    return f"{len(source.paths):,} files of {reader.where.files_as or 'drops'} ({listed})"


def _made(reader: ChannelReader) -> str:
    if reader.where.has_paths:
        return f", with its paths summed at {reader.subcarriers:,} frequenc{'ies' if reader.subcarriers > 1 else 'y'}"
    if reader.where.has_gains:
        return f", as gains with {reader.file_layouts[0].batch_shape[-1]:,} Rayleigh fadings of each drop"
    return ""
