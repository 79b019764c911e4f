"""The flags that say where each channel is."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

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
_PREFIXES = {"H": "--", "init": "--init-"} | {name: f"--{flag}-" for name, (flag, _) in _EXTRAS.items()}
_READING = ("var", "layout", "conjugate", "imag", "imag_file")
PRECODER_LETTERS = "b batch, k user, n transmit antenna, l AP, d stream, c real and imaginary part"


def add_channel_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments of `read_channels`."""
    add = parser.add_argument_group("reading the channels").add_argument
    meaning = "the variable: a.b.c for structs, a{2} for a cell (from 1); repeat it for one variable per user"
    add("--var", metavar="NAME", action="append", help=meaning)
    meaning = f"a letter for each axis of the file ({LEGEND}), or {', '.join(TOOLS)}; (k,m=2) splits an axis"
    add("--layout", metavar="LETTERS", help=meaning)
    add("--conjugate", action="store_true", help="the file means y = h^H x")
    add("--imag", metavar="NAME", action="append", help="a second variable that holds the imaginary part")
    add("--imag-file", metavar="FILE", help="a second file that holds the imaginary part")


def add_extra_arguments(parser: argparse.ArgumentParser, *, precoders: bool = True) -> None:
    for name, (flag, letters) in _EXTRAS.items():
        group = parser.add_argument_group(MEANINGS[name])
        group.add_argument(f"--{flag}-file", metavar="FILE", help="its file, if not the channels' file")
        _add_reading(group, flag, letters)
        if name == "H_tx":
            group.add_argument("--no-direct", action="store_true", help="there is no path but that over the surface")
    if precoders:
        _add_reading(parser.add_argument_group("your own precoders, as --init FILE"), "init", PRECODER_LETTERS)
    group = parser.add_argument_group("files from seclm generate, which are used whole by default")
    group.add_argument(
        "--without",
        action="append",
        default=[],
        choices=tuple(PARTS),
        help="leave this part of the file out; may repeat",
    )


def _add_reading(group: Any, flag: str, letters: str) -> None:
    group.add_argument(f"--{flag}-var", metavar="NAME", action="append", help="its variable, or one per user")
    group.add_argument(f"--{flag}-layout", metavar="LETTERS", help=f"its axes, from {letters}")
    group.add_argument(f"--{flag}-conjugate", action="store_true", help="conjugate it")
    group.add_argument(f"--{flag}-imag", metavar="NAME", action="append", help="its imaginary part")
    group.add_argument(f"--{flag}-imag-file", metavar="FILE", help="the file of its imaginary part")


def spell(name: str, part: str) -> str:
    return _PREFIXES[name] + part.replace("_", "-")


def _key(name: str, part: str) -> str:
    return spell(name, part)[2:].replace("-", "_")


def _value(args: argparse.Namespace, name: str, part: str) -> Any:
    value = getattr(args, _key(name, part))
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def given_flags(args: argparse.Namespace, name: str) -> list[str]:
    """The flags that were given on how to read this array."""
    return [spell(name, part) for part in _READING if _value(args, name, part)]


def describes(args: argparse.Namespace, name: str) -> bool:
    """Whether any flag says where this array is, or how to read it."""
    return bool(given_flags(args, name) or (args.no_direct if name == "H" else _value(args, name, "file")))


def set_flags(args: argparse.Namespace, name: str, parts: dict[str, Any]) -> None:
    """Give this array's flags the values of `ChannelReader.settings`."""
    vars(args).update({_key(name, part): parts[part] for part in ("file", *_READING) if parts.get(part)})


def opener(held: ExitStack) -> Callable[[Any], Source]:
    """Opens each file once, until `held` closes."""
    return cache(lambda path: held.enter_context(Source(path)))


def location(args: argparse.Namespace, name: str, path: Any, open_file: Callable[[Any], Source]) -> Location:
    var, layout, conjugate, imag, imag_file = (_value(args, name, part) for part in _READING)
    return Location(open_file(path), var, layout, conjugate, imag, open_file(imag_file) if imag_file else None)


def open_files(args: argparse.Namespace, open_file: Callable[[Any], Source]) -> ChannelFiles:
    locations = {"H": location(args, "H", args.file, open_file)}
    if args.without and open_file(args.file).kind != CHANNELS:
        raise InputError("--without is for files from seclm generate; of other files, only what is named is used")
    if args.no_direct and args.snr_db is not None:
        raise InputError("--snr-db refers to the direct path, so with --no-direct give --power and --noise")
    for name in _EXTRAS:
        if (file := _value(args, name, "file")) or _value(args, name, "var"):
            locations[name] = location(args, name, file or args.file, open_file)
        elif given_flags(args, name):
            raise InputError(f"name {MEANINGS[name]} with {spell(name, 'var')} or {spell(name, 'file')}")
    without = args.without or (() if locations["H"].var in (None, "", "H") else PARTS)
    return ChannelFiles(locations, spell, without, args.no_direct)
