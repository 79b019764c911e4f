"""Train the learned start on drawn channels, or train or fine-tune it on a file of your own."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from seclm_torch.cli.console import guarded
from seclm_torch.cli.file_flags import add_channel_arguments
from seclm_torch.errors import import_extra


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("--out", metavar="FOLDER", type=Path, default=Path("runs/learned"), help="for the results (runs/learned)")
    add("--config", metavar="FILE", type=Path, help="a TOML file that changes keys of training/default.toml")
    add("--resume", action="store_true", help="go on from the last finished epoch of the same command")
    add("--fine-tune", metavar="CHECKPOINT", nargs="?", const="default", help="start from these weights (the shipped)")
    add("--quiet", action="store_true", help="show no progress bar")

    add = parser.add_argument_group("settings that override the config").add_argument
    for flag in ("--seed", "--epochs", "--epoch-steps", "--batch-size"):
        add(flag, metavar="N", type=int)
    add("--learning-rate", metavar="RATE", type=float)

    add = parser.add_argument_group("your own channels").add_argument
    add("--channels", metavar="FILE", type=Path, help="train on this file; its last tenth is held out")
    add("--power", metavar="WATTS", type=float, help="the total transmit power")
    add("--noise", metavar="WATTS", type=float, help="the noise power")
    add("--snr-db", metavar="DB", type=float, help="power x the file's mean gain / noise, in place of those two")
    add_channel_arguments(parser)

    add = parser.add_argument_group("devices, as in Lightning's Trainer").add_argument
    add("--accelerator", default="cpu", help="cpu, cuda or auto (cpu)")
    add("--devices", default="1", help="a count, or GPU numbers such as 0,1 (1)")
    add("--strategy", default="auto", help="such as ddp, which auto chooses for several devices")
    add("--num-nodes", metavar="N", type=int, default=1, help="(1)")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = make_parser().parse_args(argv)

    def command() -> None:
        for module in ("lightning", "matplotlib"):
            import_extra(module, "train")
        from .run import train

        train(args)

    return guarded(command)


if __name__ == "__main__":
    sys.exit(main())
