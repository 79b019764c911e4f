"""The flags that say where each channel is."""

import argparse
from functools import cache

from ..channel_sets.opening import MEANINGS, PARTS, ChannelFiles, Location
from ..errors import InputError
from ..files.layouts import LEGEND, TOOLS
from ..files.source import CHANNELS, Source

_EXTRAS = {  # argument of solve_ris: (start of its flags, its letters)
    "H_tx": ("tx", "b r n l c"),
    "H_rx": ("rx", "b k m r c"),
    "eavesdroppers": ("eavesdropper", "b k m n l c; k is the eavesdropper"),
    "eavesdroppers_rx": ("eavesdropper-rx", "b k m r c"),
}
_READING = ("var", "layout", "conjugate", "imag")


def add_channel_arguments(parser: argparse.ArgumentParser) -> None:
    """--var, --layout, --conjugate and --imag, the arguments of `read_channels`."""
    group = parser.add_argument_group("reading the channels")
    group.add_argument("--var", metavar="NAME", help="the variable: a.b.c for structs, a{2} for a cell (from 1)")
    group.add_argument(
        "--layout", metavar="LETTERS", help=f"a letter for each axis of the file ({LEGEND}), or {', '.join(TOOLS)}"
    )
    group.add_argument("--conjugate", action="store_true", help="the file means y = h^H x")
    group.add_argument("--imag", metavar="NAME", help="a second variable that holds the imaginary part")


def add_extra_arguments(parser: argparse.ArgumentParser) -> None:
    for name, (flag, letters) in _EXTRAS.items():
        group = parser.add_argument_group(MEANINGS[name])
        group.add_argument(f"--{flag}-var", metavar="NAME", help="its variable")
        group.add_argument(f"--{flag}-file", metavar="FILE", help="its file, if not the channels' file")
        group.add_argument(f"--{flag}-layout", metavar="LETTERS", help=f"its axes, from {letters}")
        group.add_argument(f"--{flag}-conjugate", action="store_true", help="conjugate it")
        group.add_argument(f"--{flag}-imag", metavar="NAME", help="its imaginary part")
    group = parser.add_argument_group("files from seclm generate, which are used whole by default")
    group.add_argument(
        "--without",
        action="append",
        default=[],
        choices=tuple(PARTS),
        help="leave this part of the file out; may repeat",
    )


def direct_location(source: Source, args: argparse.Namespace) -> Location:
    return Location(source, *(getattr(args, part) for part in _READING))


def spell(name: str, part: str) -> str:
    return f"--{part}" if name == "H" else f"--{_EXTRAS[name][0]}-{part}"


def open_files(args: argparse.Namespace) -> ChannelFiles:
    open_file = cache(Source)
    locations = {"H": direct_location(open_file(args.file), args)}
    if args.without and open_file(args.file).kind != CHANNELS:
        raise InputError("--without is for files from seclm generate; of other files, only what is named is used")
    for name, (flag, _) in _EXTRAS.items():
        file, *given = (getattr(args, f"{flag}_{part}".replace("-", "_")) for part in ("file", *_READING))
        if file or given[0]:
            locations[name] = Location(open_file(file or args.file), *given)
        elif any(given):
            raise InputError(f"name {MEANINGS[name]} with --{flag}-var or --{flag}-file")
    return ChannelFiles(locations, spell, args.without or (() if args.var in (None, "", "H") else PARTS))
