"""Opening the arrays of a set of channels, which may lie in several files. It imports no torch."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.nodes import Array, shape_text
from ..files.reader import ESTIMATE, OWN_CHANNELS, ChannelReader, Names
from ..files.source import CHANNELS, Source

MEANINGS = {
    "H": "the users' channels",
    "H_tx": "the hop from the APs to the surface",
    "H_rx": "the hop from the surface to the users",
    "eavesdroppers": "the channels of outside eavesdroppers",
    "eavesdroppers_rx": "the hop from the surface to the eavesdroppers",
}
PARTS = {"surface": ("_tx", "_rx"), "eavesdroppers": ("eavesdroppers",), "estimate": (ESTIMATE,)}  # marks in a name
Spelling = Callable[[str, str], str]  # how a user gives a part ("var", "layout", ...) of an array's location


@dataclass(frozen=True)
class Location:
    """Where an array is, and how to read it: the arguments of `read_channels`."""

    source: Source
    var: Names = None
    layout: str | None = None
    conjugate: bool = False
    imag: Names = None
    imag_source: Source | None = None


class ChannelFiles:
    """Open readers, by their names in `solve_ris`; an estimate's ends in "_estimate".

    Args:
        locations: of "H", and of any other array that the user named.
        without: the `PARTS` of a generated file to leave out. The others join the arrays that were named.
        no_direct: there is only the path over the surface, so the direct channels are zeros rather than read.
    """

    def __init__(
        self,
        locations: Mapping[str, Location],
        spell: Spelling,
        without: Collection[str] = (),
        no_direct: bool = False,
    ) -> None:
        self.source = locations["H"].source
        if no_direct and locations["H"] != Location(self.source):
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
            added = [*own, *(name + ESTIMATE for name in own if name + ESTIMATE in stored)]
            self.readers |= {name: ChannelReader(self.source, name, None) for name in added if name != "H"}
        self.absent = self._add_zeros(spell) if no_direct else []
        self._check_partners(spell)
        for name, reader in self.readers.items():
            self.check_batch(name, reader)

    @property
    def direct(self) -> ChannelReader:
        return self.readers["H"]

    def stated(self) -> dict[str, Any]:
        """What the files say of "ap_antennas" and, if generated, of "power", "noise" and "snr_db"."""
        stated = {"ap_antennas": self.direct.layout.size("n")} if "l" in self.direct.layout.letters else {}
        if self.source.kind == CHANNELS:
            names = [name for name in ("power", "noise", "snr_db", "ap_antennas") if name in self.source.names]
            stated = {name: self.source.values(name).item() for name in names} | stated
        return stated

    def settings(self) -> dict[str, Any]:
        """How each array was read, for a result file."""
        return {name: None if name in self.absent else reader.settings() for name, reader in self.readers.items()}

    def check_batch(self, name: str, reader: ChannelReader) -> None:
        """An array with one instance serves all. The solver compares the other sizes."""
        batch, own = self.direct.layout.batch_shape, reader.layout.batch_shape
        long, own_long = ([size for size in shape if size != 1] for shape in (batch, own))
        reordered = len(long) == len(own_long) and long != own_long
        if len(reader) != 1 and (len(reader) != len(self.direct) or reordered):
            raise InputError(
                f"{name} has {shape_text(own)} instances, but {'another hop' if self.absent else 'H'} has "
                f"{shape_text(batch or (1,))}; it needs the same, or one for all"
            )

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
        for name, hop in (("H", "H_rx"), ("eavesdroppers", "eavesdroppers_rx")):
            if hop in self.readers and name not in self.readers:
                sizes = (*longest.layout.batch_shape, *self.readers[hop].shape[1:3], *map(to_surface.size, transmit))
                values = np.broadcast_to(np.zeros((), self.readers[hop].dtype), sizes)
                source = Source(self.source.path, Array(sizes, values.dtype, values.__getitem__))
                zeros[name] = ChannelReader(source, None, letters, listeners=name != "H")
        self.readers = zeros | self.readers
        return list(zeros)

    def _check_partners(self, spell: Spelling) -> None:
        needs = [
            ("H_tx", "H_rx"),
            ("H_rx", "H_tx"),
            ("eavesdroppers_rx", "H_tx"),
            ("eavesdroppers_rx", "eavesdroppers"),
        ]
        if "H_tx" in self.readers:
            needs.append(("eavesdroppers", "eavesdroppers_rx"))
        for name, partner in needs:
            if name in self.readers and partner not in self.readers:
                how = f"{spell(partner, 'var')}, {spell(partner, 'layout')}"
                raise InputError(f"with {MEANINGS[name]}, also give {MEANINGS[partner]} ({how})")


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
    return open_array(name, where, spell, OWN_CHANNELS[name])


def open_array(name: str, where: Location, spell: Spelling, axes: str) -> ChannelReader:
    """A reader whose errors spell the options as this array's user gives them."""
    try:
        return ChannelReader(**vars(where), axes=axes, listeners=name.startswith("eavesdroppers"))
    except InputError as error:
        message = re.sub(
            r"\(--(var|layout|imag-file|imag)\b", lambda flag: f"({spell(name, flag[1].replace('-', '_'))}", str(error)
        )
        raise InputError(message) from error
