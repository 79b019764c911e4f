"""Opening the arrays of a set of channels, which may lie in several files. It imports no torch."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..files.nodes import shape_text
from ..files.reader import ESTIMATE, OWN_CHANNELS, ChannelReader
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
    var: str | None = None
    layout: str | None = None
    conjugate: bool = False
    imag: str | None = None


class ChannelFiles:
    """Open readers, by their names in `solve_ris`; an estimate's ends in "_estimate".

    Args:
        locations: of "H", and of any other array that the user named.
        without: the `PARTS` of a generated file to leave out. The others join the arrays that were named.
    """

    def __init__(self, locations: Mapping[str, Location], spell: Spelling, without: Collection[str] = ()) -> None:
        self.source = locations["H"].source
        self.readers = {name: _open(name, location, spell) for name, location in locations.items()}
        if self.source.kind == CHANNELS:
            marks = [mark for part in without for mark in PARTS[part]]
            stored = [name for name in self.source.names if not any(mark in name for mark in marks)]
            own = [name for name in OWN_CHANNELS if name in stored and (name == "H" or name not in locations)]
            added = [*own, *(name + ESTIMATE for name in own if name + ESTIMATE in stored)]
            self.readers |= {name: ChannelReader(self.source, name, None) for name in added if name != "H"}
        self._check_partners(spell)
        self._check_batches()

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
        return {
            name: {
                "file": str(reader.source.path),
                "var": reader.var,
                "imag": reader.imag,
                "layout": reader.layout.letters,
                "conjugate": reader.conjugate,
            }
            for name, reader in self.readers.items()
        }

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

    def _check_batches(self) -> None:
        """An array with one instance serves all. The solver compares the other sizes."""
        batch = self.direct.layout.batch_shape
        for name, reader in self.readers.items():
            own = reader.layout.batch_shape
            long, own_long = ([size for size in shape if size != 1] for shape in (batch, own))
            reordered = len(long) == len(own_long) and long != own_long
            if len(reader) != 1 and (len(reader) != len(self.direct) or reordered):
                raise InputError(
                    f"{name} has {shape_text(own)} instances, but H has {shape_text(batch or (1,))}; "
                    "it needs the same, or one for all"
                )


def _open(name: str, where: Location, spell: Spelling) -> ChannelReader:
    var = where.var or (name if where.source.kind == CHANNELS else None)
    kind: dict[str, Any] = {"axes": OWN_CHANNELS[name], "listeners": name.startswith("eavesdroppers")}
    try:
        return ChannelReader(where.source, var, where.layout, conjugate=where.conjugate, imag=where.imag, **kind)
    except InputError as error:
        message = str(error)
        for part in ("var", "layout", "conjugate", "imag"):
            message = message.replace(f"(--{part}", f"({spell(name, part)}")
        raise InputError(message) from error
