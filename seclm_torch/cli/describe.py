"""The lines in which `seclm solve` and `seclm score` say how they read the files."""

from collections.abc import Iterator

from ..channel_sets.opening import ChannelFiles
from ..files.layouts import DIRECT
from ..files.reader import ESTIMATE


def describe_files(files: ChannelFiles) -> Iterator[str]:
    for name, reader in files.readers.items():
        if name.endswith(ESTIMATE):
            continue
        symbols = ["B", *reader.layout.axes.upper()]
        if name.startswith("eavesdroppers"):
            symbols[1:3] = "E", "M_e"
        sizes = ", ".join(f"{symbol} = {size}" for symbol, size in zip(symbols, reader.shape, strict=True))
        if reader.layout.axes == DIRECT and "l" in reader.layout.letters:
            sizes += f" ({reader.layout.size('l')} APs of {reader.layout.size('n')})"
        if name in files.absent:
            yield f"{name}: no direct path: {sizes}"
            continue
        variable = f"{reader.name} in " if reader.var else ""
        paths = " and ".join(str(source.path) for source in reader.sources)
        note = f" ({reader.note})" if reader.note else ""
        conjugated = ", conjugated" if reader.conjugate else ""
        yield f"{name}: {variable}{paths}{note}, read as {reader.letters}{conjugated}: {sizes}"
