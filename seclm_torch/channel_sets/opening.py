"""Opening the arrays of a set of channels, which may lie in several files. It imports no torch."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.location import OWN_KEYS, SHARED_KEYS, Location
from ..files.nodes import Array, DoubtWarning, shape_text
from ..files.opener import Opener
from ..files.reader import ESTIMATE, OWN_CHANNELS, ChannelReader
from ..files.source import CHANNELS, Source
from ..files.tools import BOOK
from ..support.caller import warn_caller
from .set_options import ARRAY_AXES, COUNTED_IN, RECEIVER_AXES

MEANINGS = {
    "H": "the users' channels",
    "H_tx": "the hop from the APs to the surface",
    "H_rx": "the hop from the surface to the users",
    "eavesdroppers": "the channels of outside eavesdroppers",
    "eavesdroppers_rx": "the hop from the surface to the eavesdroppers",
    "targets": "the channels of the targets, which must receive some power",
    "targets_rx": "the hop from the surface to the targets",
    "protected": "the channels of the protected receivers, which must not receive too much",
    "protected_rx": "the hop from the surface to the protected receivers",
}
PARTS = {  # of a generated file, by the marks in their arrays' names
    "surface": ("_tx", "_rx"),
    "eavesdroppers": ("eavesdroppers",),
    "estimate": (ESTIMATE,),
    "covariance": ("covariance",),
}
Spelling = Callable[[str, str], str]  # how a user gives a part ("var", "layout", ...) of an array's location
_FLAGS = re.compile(rf"(?<![\w-])--({'|'.join((*OWN_KEYS, *SHARED_KEYS)).replace('_', '-')})(?![\w-])")
_OUTSIDERS = [name for name in COUNTED_IN.values() if name != "H"]
_LEVELS = ("power", "noise", "snr_db", "ap_antennas")


class ChannelFiles:
    """Open readers, by their names in `solve_ris`; an estimate's ends in "_estimate".

    Args:
        locations: of "H", and of any other array that the user named.
        without: the `PARTS` of a generated file to leave out. The others join the arrays that were named.
        no_direct: there is only the path over the surface, so the direct channels are zeros rather than read.
        open_file: opens the files of masks, weights and the like. `side_layouts` has their layouts, by option.
    """

    def __init__(
        self,
        locations: Mapping[str, Location],
        spell: Spelling,
        without: Collection[str] = (),
        no_direct: bool = False,
        open_file: Opener | None = None,
        side_layouts: Mapping[str, str] | None = None,
    ) -> None:
        self.source, self.without, self._spell, self._open_file = locations["H"].source, without, spell, open_file
        self.side_layouts = dict(side_layouts or {})
        self.notes: list[str] = []  # how side arrays were read
        self.side_files: list[str] = []  # their files' names, as given
        self.side_sources: dict[str, list[Source]] = {}  # of the masks and levels, by option
        self.is_book = locations["H"].layout == BOOK
        first, locations = locations["H"], _sharing(locations)
        if no_direct and locations["H"] != Location(self.source, files_as=first.files_as):
            raise InputError(
                f"{spell('H', 'no_direct')} leaves no direct channel to read, so drop {spell('H', 'var')}, "
                f"{spell('H', 'layout')} and the like"
            )
        self.readers = {} if no_direct else {"H": _open_direct(locations, spell)}
        self.readers |= {name: _open(name, where, spell) for name, where in locations.items() if name != "H"}
        if self.source.kind == CHANNELS:
            marks = [mark for part in without for mark in PARTS[part]]
            stored = [name for name in self.source.names if not any(mark in name for mark in marks)]
            own = [name for name in OWN_CHANNELS if name in stored and (name == "H" or name not in locations)]
            own = [name for name in own if not (no_direct and name == "H")]
            whole = Location(self.source, files_as=first.files_as)
            added = [*own, *(name + ESTIMATE for name in own if name + ESTIMATE in stored)]
            self.readers |= {name: ChannelReader(replace(whole, var=name)) for name in added if name != "H"}
        self.absent = self._add_zeros(spell) if no_direct else []
        self._check_partners(spell)
        for name, reader in self.readers.items():
            self.check_batch(name, reader)
        self._stated = self._read_stated()

    @property
    def direct(self) -> ChannelReader:
        return self.readers["H"]

    def stated(self) -> dict[str, Any]:
        """What the files say of "ap_antennas" and, if generated, of "power", "noise" and "snr_db"."""
        return dict(self._stated)

    def counts(self) -> dict[str, int]:
        """Of each kind of receiver that there is, by the `per` of its options."""
        return {per: self.readers[name].shape[1] for per, name in COUNTED_IN.items() if name in self.readers}

    def receivers(self) -> dict[str, ChannelReader]:
        """Those whose received power is limited."""
        return {name: reader for name, reader in self.readers.items() if name in RECEIVER_AXES}

    def spell_option(self, key: str) -> str:
        return self._spell("H", key)

    def locate(self, flag: str, text: str, beside: ChannelReader | None = None) -> Location:
        """What `text` names: a variable in the files of `beside` or else of H, a FILE, or FILE:VARIABLE."""
        source, files_as = beside.source if beside else self.source, (beside or self.direct).where.files_as
        try:
            source.array(text)
            return Location(source, text, files_as=files_as)
        except InputError as error:
            absent = error
        for file, var in file_and_variable(text):
            if self._open_file and self._open_file.exists(file):
                self.side_files.append(file)
                return Location(self._open_file(file), var or None, files_as=files_as)
        if not text[:1].isalpha() and not re.search(r"[/\\*]|\.[a-zA-Z]", text):
            raise InputError(f"{flag} takes numbers with no unit, such as 0.2 or 1,2,1, or a name, not {text!r}")
        raise InputError(f"{flag} {text} names no file, and no variable: {absent}")

    def spell_side(self, message: str, flag: str, layout_flag: str, where: Location) -> str:
        """A reader's message, with the flags that a side array has in place of those of the channels."""
        file = "" if where.source is self.source else f"{self.side_files[-1] if self.side_files else 'FILE'}:"
        message = re.sub(r"--var (?=['\d])", lambda _: f"{flag} {file}", message).replace("--var", f"{flag} {file}NAME")
        return re.sub(r"(?<![\w-])--layout", layout_flag, message)

    def settings(self) -> dict[str, Any]:
        """How each array was read, for a result file."""
        return {name: None if name in self.absent else reader.settings() for name, reader in self.readers.items()}

    def check_batch(self, name: str, reader: ChannelReader) -> None:
        """An array with one instance serves all. The solver compares the other sizes."""
        reader.follow(self.direct)
        batch, own = self.direct.layout.batch_shape, reader.layout.batch_shape
        long, own_long = ([size for size in shape if size != 1] for shape in (batch, own))
        reordered = len(long) == len(own_long) and long != own_long
        if len(reader) != 1 and (len(reader) != len(self.direct) or reordered):
            raise InputError(
                f"{name} has {shape_text(own)} instances, but {'another hop' if self.absent else 'H'} has "
                f"{shape_text(batch or (1,))}; it needs the same, or one for all"
            )

    def _read_stated(self) -> dict[str, Any]:
        layout = self.direct.layout
        stated = {"ap_antennas": layout.size("n")} if "l" in layout.letters else {}
        if self.is_book and self.source.has("N") and self.source.array("N").size == 1:  # the antennas of one AP
            antennas = self.source.values("N").item()
            if antennas in range(1, layout.size("n") + 1) and layout.size("n") % antennas == 0:
                stated = {"ap_antennas": int(antennas)}
        if self.source.kind != CHANNELS:
            return stated
        first = _levels(self.source)
        for position, path in enumerate(self.source.paths):
            with self.source.member(position) as source:
                differs = _levels(source) != first
            if differs:
                raise InputError(f"{path} was generated with another power, noise, SNR or AP than {self.source.path}")
        return first | stated

    def _add_zeros(self, spell: Spelling) -> list[str]:
        """Direct channels of zeros, sized by the hops. Returns their names."""
        if not {"H_tx", "H_rx"} <= self.readers.keys():
            raise InputError(
                f"{spell('H', 'no_direct')} needs a surface: give its two hops with {spell('H_tx', 'var')} and "
                f"{spell('H_rx', 'var')}"
            )
        to_surface = self.readers["H_tx"].layout
        longest = max(self.readers.values(), key=lambda reader: (len(reader) != 1, len(reader)))
        transmit = "ln" if "l" in to_surface.letters else "n"
        letters = "b" * len(longest.layout.batch_shape) + "km" + transmit
        zeros = {}
        for name, hop in ((name, f"{name}_rx") for name in COUNTED_IN.values()):
            if hop in self.readers and name not in self.readers:
                sizes = (*longest.layout.batch_shape, *self.readers[hop].shape[1:3], *map(to_surface.size, transmit))
                values = np.broadcast_to(np.zeros((), self.readers[hop].dtype), sizes)
                source = Source(self.source.path, Array(sizes, values.dtype, values.__getitem__))
                zeros[name] = ChannelReader(Location(source, layout=letters), listeners=name != "H")
        self.readers = zeros | self.readers
        return list(zeros)

    def _check_partners(self, spell: Spelling) -> None:
        needs = [("H_tx", "H_rx"), ("H_rx", "H_tx")]
        for name in _OUTSIDERS:
            needs += [(f"{name}_rx", "H_tx"), (f"{name}_rx", name), *[(name, f"{name}_rx")] * ("H_tx" in self.readers)]
        for name, partner in needs:
            if name in self.readers and partner not in self.readers:
                how = f"{spell(partner, 'var')}, {spell(partner, 'layout')}"
                raise InputError(f"with {MEANINGS[name]}, also give {MEANINGS[partner]} ({how})")


def file_and_variable(text: str) -> Iterator[tuple[str, str]]:
    """Every way to read `text` as FILE or FILE:VARIABLE. Both may hold colons."""
    yield text, ""
    yield from ((text[: colon.start()], text[colon.end() :]) for colon in re.finditer(":", text))


def _levels(source: Source) -> dict[str, Any]:
    return {name: source.values(name).item() for name in _LEVELS if name in source.names}


def _sharing(locations: Mapping[str, Location]) -> dict[str, Location]:
    """The `SHARED_KEYS` of H go to every array that can use them, and its `files_as` to those in its files."""
    first, shared = locations["H"], {}
    users = {"frequencies": "has_paths", "fadings": "has_gains", "fading_seed": "has_gains", "ap_antennas": "has_gains"}
    for name, where in locations.items():
        changes: dict[str, Any] = {
            key: getattr(first, key) if getattr(where, use) else None for key, use in users.items()
        }
        if name == "H":  # which refuses a key that no array uses
            used = [key for key, use in users.items() if any(getattr(each, use) for each in locations.values())]
            changes = {key: value for key, value in changes.items() if key in used or key == "ap_antennas"}
        if where.source is first.source and where.files_as is None:
            changes["files_as"] = first.files_as
        shared[name] = replace(where, **changes)
    return shared


def _open_direct(locations: Mapping[str, Location], spell: Spelling) -> ChannelReader:
    try:
        return _open("H", locations["H"], spell)
    except InputError as error:
        if locations["H"].var or "H_tx" not in locations:
            raise
        raise InputError(f"{error}; if there is no direct path, give {spell('H', 'no_direct')}") from error


def _open(name: str, where: Location, spell: Spelling) -> ChannelReader:
    if where.source.kind == CHANNELS:
        where = replace(where, var=where.var or name)
    return open_array(name, where, spell, ARRAY_AXES[name])


def open_array(name: str, where: Location, spell: Spelling, axes: str) -> ChannelReader:
    """A reader whose errors spell the options as this array's user gives them."""

    def spelt(message: str) -> str:
        def flag(found: re.Match[str]) -> str:
            key = found[1].replace("-", "_")
            return spell("H" if key in SHARED_KEYS else name, key)

        return _FLAGS.sub(flag, message)

    where = replace(where, gains="no") if name in RECEIVER_AXES else where  # steering vectors may well be real
    return opened(where, axes, name.removesuffix("_rx") in _OUTSIDERS, spelt)


def opened(where: Location, axes: str, listeners: bool, spelt: Callable[[str], str]) -> ChannelReader:
    """A reader that has warned of its doubts. `spelt` rewrites the flags in those and in its errors."""
    try:
        reader = ChannelReader(where, axes, listeners)
    except InputError as error:
        raise InputError(spelt(str(error))) from error
    for doubt in reader.doubts:
        warn_caller(spelt(doubt), DoubtWarning)
    return reader
