"""The flags that say where each channel is."""

import argparse
import re
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ..channel_sets.file_keys import LAYOUT_KEYS
from ..channel_sets.opening import MEANINGS, PARTS, ChannelFiles
from ..errors import InputError
from ..files.gains import DEFAULT_FADINGS, UNITS
from ..files.layouts import LEGEND
from ..files.location import FILE_AXES, OWN_KEYS, SHARED_KEYS, Location
from ..files.opener import Opener, natural_order
from ..files.source import CHANNELS
from ..files.tools import TOOLS

FORMATS = ".mat, .npy, .npz, .pt, .h5, .nc, .csv or .txt"
_EXTRAS = {  # array: (start of its flags, its letters)
    "H_tx": ("tx", "b r n l c"),
    "H_rx": ("rx", "b k m r c"),
    "eavesdroppers": ("eavesdropper", "b k m n l c; k is the eavesdropper"),
    "eavesdroppers_rx": ("eavesdropper-rx", "b k m r c"),
    "targets": ("target", "b k m n l c; k is the target"),
    "targets_rx": ("target-rx", "b k m r c"),
    "protected": ("protected", "b k m n l c; k is the receiver"),
    "protected_rx": ("protected-rx", "b k m r c"),
}
_PREFIXES = {"H": "--", "init": "--init-"} | {name: f"--{flag}-" for name, (flag, _) in _EXTRAS.items()}
PRECODER_LETTERS = "b batch, k user, n transmit antenna, l AP, d stream, c real and imaginary part"


def add_channel_arguments(parser: argparse.ArgumentParser) -> None:
    """Where one array is in one file."""
    add = parser.add_argument_group("reading the channels").add_argument
    meaning = (
        "the variable: a.b.c for structs, a{2} for a cell, a(1:4,:) for a part, all from 1; of a text file the "
        "columns, as h1:h4 or 're,im by user,antenna'; repeat it for one variable per user"
    )
    add("--var", metavar="NAME", action="append", help=meaning)
    meaning = f"a letter for each axis of the file ({LEGEND}), or {', '.join(TOOLS)}; (k,m=2) splits an axis"
    add("--layout", metavar="LETTERS", help=meaning)
    add("--conjugate", action="store_true", help="the file means y = h^H x")
    add("--imag", metavar="NAME", action="append", help="a second variable that holds the imaginary part")
    add("--imag-file", metavar="FILE", help="a second file that holds the imaginary part")


def add_extra_arguments(parser: argparse.ArgumentParser, *, precoders: bool = True) -> None:
    add = parser.add_argument_group("several files, paths with delays, and mean gains").add_argument
    add("--files-as", choices=tuple(FILE_AXES), help="what each of several files holds; drops by default")
    add("--delays", metavar="NAME", help="the paths' delays in seconds, to sum the paths; or no, if they are none")
    meaning = "at which to sum them, from the carrier: a list, first:step:last or a variable; 0 by default"
    add("--frequencies", metavar="HERTZ", help=meaning)
    add("--gains", choices=UNITS, type=str.lower, help="the file holds mean gains, around which fading is drawn")
    add("--fadings", metavar="COUNT", type=int, help=f"Rayleigh fadings of each drop; {DEFAULT_FADINGS} by default")
    add("--fading-seed", metavar="SEED", type=int, help="0 by default")
    for name, (flag, letters) in _EXTRAS.items():
        group = parser.add_argument_group(MEANINGS[name])
        group.add_argument(f"--{flag}-file", metavar="FILE", help="its file, if not the channels' file")
        _add_reading(group, flag, letters)
        group.add_argument(f"--{flag}-files-as", choices=tuple(FILE_AXES), help="what each of its files holds")
        group.add_argument(f"--{flag}-delays", metavar="NAME", help="the delays of its paths")
        if name == "eavesdroppers":
            group.add_argument(f"--{flag}-gains", choices=UNITS, type=str.lower, help="it holds mean gains")
        if name == "H_tx":
            group.add_argument("--no-direct", action="store_true", help="there is no path but that over the surface")
    if precoders:
        meaning = "In square-root watts, for y = Hx, for each instance or one for all. Excess power is scaled down."
        _add_reading(parser.add_argument_group("your own precoders, as --init FILE", meaning), "init", PRECODER_LETTERS)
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


def how_to_give(name: str) -> str:
    return f"{spell(name, 'var')} or {spell(name, 'file')}, and {spell(name, 'layout')}"


def _key(name: str, part: str) -> str:
    return spell(name, part)[2:].replace("-", "_")


def _value(args: argparse.Namespace, name: str, part: str) -> Any:
    value = getattr(args, _key(name, part), None)
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def given_flags(args: argparse.Namespace, name: str) -> list[str]:
    """The flags that were given on how to read this array."""
    return [spell(name, part) for part in OWN_KEYS if _value(args, name, part)]


def describes(args: argparse.Namespace, name: str) -> bool:
    """Whether any flag says where this array is, or how to read it."""
    return bool(given_flags(args, name) or (args.no_direct if name == "H" else _value(args, name, "file")))


def set_flags(args: argparse.Namespace, name: str, parts: dict[str, Any]) -> None:
    """Give this array's flags the values of `ChannelReader.settings`."""
    vars(args).update({_key(name, part): parts[part] for part in ("file", *OWN_KEYS) if parts.get(part)})
    for key in (key for key in (*SHARED_KEYS, "ap_antennas") if getattr(args, key) is None and key in parts):
        setattr(args, "gain_antennas" if key == "ap_antennas" else key, parts[key])


def opener(held: ExitStack) -> Opener:
    """Opens each file once, until `held` closes."""
    return held.enter_context(Opener())


def in_order(names: list[str]) -> list[str]:
    """A shell lists drop10 before drop2, so names that differ only in their numbers are put in natural order."""
    return sorted(names, key=natural_order) if len({re.sub(r"\d+", "0", name) for name in names}) == 1 else names


def location(args: argparse.Namespace, name: str, path: Any, open_file: Opener) -> Location:
    given = {part: value for part in OWN_KEYS if (value := _value(args, name, part)) is not None}
    second = open_file(given.pop("imag_file")) if "imag_file" in given else None
    return Location(open_file(path), imag_source=second, **given)


def open_files(args: argparse.Namespace, open_file: Opener) -> ChannelFiles:
    shared = {key: getattr(args, key) for key in SHARED_KEYS}
    # A result stores the antennas for its gains, and a solve takes them from its APs.
    antennas = getattr(args, "gain_antennas", None) or (
        args.ap_antennas[0] if len(args.ap_antennas or ()) == 1 else None
    )
    locations = {"H": replace(location(args, "H", args.file, open_file), **shared, ap_antennas=antennas)}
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
    layouts = {name: layout for name, key in LAYOUT_KEYS.items() if (layout := getattr(args, key, None))}
    return ChannelFiles(locations, spell, without, args.no_direct, open_file, layouts)
