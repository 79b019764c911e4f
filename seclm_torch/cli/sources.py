"""The flags that say where each channel is, and the readers that they open."""

import argparse
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files.layouts import LEGEND, TOOLS
from ..files.nodes import shape_text
from ..files.reader import ESTIMATE, OWN_CHANNELS, ChannelReader
from ..files.source import CHANNELS, Source

if TYPE_CHECKING:
    from torch import Tensor

_EXTRAS = {  # argument of solve_ris: (start of its flags, what it is, its letters)
    "H_tx": ("tx", "the hop from the APs to the surface", "b r n l c"),
    "H_rx": ("rx", "the hop from the surface to the users", "b k m r c"),
    "eavesdroppers": ("eavesdropper", "the channels of outside eavesdroppers", "b k m n l c; k is the eavesdropper"),
    "eavesdroppers_rx": ("eavesdropper-rx", "the hop from the surface to the eavesdroppers", "b k m r c"),
}
_PARTS = ("var", "file", "layout", "conjugate", "imag")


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
    for flag, meaning, letters in _EXTRAS.values():
        group = parser.add_argument_group(meaning)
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
        choices=("surface", "eavesdroppers", "estimate"),
        help="leave this part of the file out; may repeat",
    )


@dataclass(frozen=True)
class Sources:
    """The open channels, by their names in `solve_ris`. The transmitter designs on `estimates` where it has them."""

    true: dict[str, ChannelReader]
    estimates: dict[str, ChannelReader]

    @property
    def direct(self) -> ChannelReader:
        return self.true["H"]

    @property
    def has_surface(self) -> bool:
        return "H_tx" in self.true

    @property
    def instance_bytes(self) -> int:
        return sum(reader.instance_bytes for reader in (*self.true.values(), *self.estimates.values()))

    @property
    def antennas_per_ap(self) -> int | None:
        """From the layout's l axis or the header of a generated file, if there is one."""
        source, layout = self.direct.source, self.direct.layout
        if "l" in layout.letters:
            return layout.size("n")
        return int(source.values("ap_antennas").item()) if source.kind == CHANNELS else None

    def settings(self) -> dict[str, Any]:
        """How each channel was read, for the result file."""
        readers = self.true | {name + ESTIMATE: reader for name, reader in self.estimates.items()}
        return {
            name: {
                "file": str(reader.source.path),
                "var": reader.var,
                "imag": reader.imag,
                "layout": reader.layout.letters,
                "conjugate": reader.conjugate,
            }
            for name, reader in readers.items()
        }


def read_chunk(readers: dict[str, ChannelReader], chunk: range, **placement: Any) -> dict[str, "Tensor"]:
    """The instances in `chunk` of each channel. A channel with one instance serves all."""
    tensors = {}
    for name, reader in readers.items():
        values = reader[:] if len(reader) == 1 else reader[chunk.start : chunk.stop]
        tensors[name] = values.to(**placement).expand(len(chunk), *reader.shape[1:])
    return tensors


def open_sources(args: argparse.Namespace) -> Sources:
    open_file = cache(Source)
    source = open_file(args.file)
    axes = OWN_CHANNELS["H"]
    true = {"H": ChannelReader(source, args.var, args.layout, conjugate=args.conjugate, imag=args.imag, axes=axes)}
    stored = _stored_parts(source, args.without) if true["H"].var == "H" or args.without else set()
    estimated = ["H"] if "H" + ESTIMATE in stored else []
    for name, (flag, meaning, _) in _EXTRAS.items():
        given = {part: getattr(args, f"{flag}_{part}".replace("-", "_")) for part in _PARTS}
        if given["var"] or given["file"]:
            true[name] = _open_extra(open_file(given["file"] or args.file), name, given)
        elif any(given.values()):
            raise InputError(f"name {meaning} with --{flag}-var or --{flag}-file")
        elif name in stored:
            true[name] = ChannelReader(source, name, None)
            estimated += [name] if name + ESTIMATE in stored else []
    _check_together(true)
    return Sources(true, {name: ChannelReader(source, name + ESTIMATE, None) for name in estimated})


def _stored_parts(source: Source, without: list[str]) -> set[str]:
    if source.kind != CHANNELS:
        if without:
            raise InputError("--without is for files from seclm generate; of other files, only what is named is used")
        return set()
    marks = {"surface": ("_tx", "_rx"), "eavesdroppers": ("eavesdroppers",), "estimate": (ESTIMATE,)}
    return {name for name in source.names if not any(mark in name for part in without for mark in marks[part])}


def _open_extra(source: Source, name: str, given: dict[str, Any]) -> ChannelReader:
    flag = _EXTRAS[name][0]
    try:
        return ChannelReader(
            source,
            given["var"] or (name if source.kind == CHANNELS else None),
            given["layout"],
            conjugate=given["conjugate"],
            imag=given["imag"],
            axes=OWN_CHANNELS[name],
            listeners=name.startswith("eavesdroppers"),
        )
    except InputError as error:
        raise InputError(str(error).replace("(--", f"(--{flag}-")) from error


def _check_together(readers: dict[str, ChannelReader]) -> None:
    """Refuse a missing partner or another batch size. The solver compares the other sizes."""
    needs = [("H_tx", "H_rx"), ("H_rx", "H_tx"), ("eavesdroppers_rx", "H_tx"), ("eavesdroppers_rx", "eavesdroppers")]
    if "H_tx" in readers:
        needs.append(("eavesdroppers", "eavesdroppers_rx"))
    for name, partner in needs:
        if name in readers and partner not in readers:
            flag, meaning, _ = _EXTRAS[partner]
            raise InputError(f"with {_EXTRAS[name][1]}, also give {meaning} (--{flag}-var, --{flag}-layout)")
    batch = readers["H"].layout.batch_shape
    for name, reader in readers.items():
        own = reader.layout.batch_shape
        long, own_long = ([size for size in shape if size != 1] for shape in (batch, own))
        reordered = len(long) == len(own_long) and long != own_long
        if len(reader) != 1 and (len(reader) != len(readers["H"]) or reordered):
            raise InputError(
                f"{name} has {shape_text(own)} instances, but H has {shape_text(batch or (1,))}; "
                "it needs the same, or one for all"
            )
