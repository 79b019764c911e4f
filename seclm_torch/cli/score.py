"""Score a stored result again, under another threat or on other channels, without solving."""

import argparse
import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ..channel_sets.checksums import checksums
from ..files.opener import Opener
from ..files.result_files import read_settings
from ..files.source import RESULT
from ..files.writer import Arrays, check_destination, write_own
from . import changed_inputs, error_flags, file_flags, option_flags, stored_flags
from .console import progress, say
from .describe import describe_files
from .slack_summary import SlackSummary

_THREAT = ("trusted_users", "adversary", "uncertainty")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "seclm score RESULT [CHANNELS...] [--adversary NAME] [--trusted-users] [--uncertainty] [options]"
    parser.epilog = "What is not given is as the result stores it."
    parser.add_argument("result", metavar="RESULT", type=Path, help="from seclm solve or save_result")
    parser.add_argument("file", metavar="CHANNELS", nargs="*", help="by default the files that the result names")
    parser.add_argument("--out", metavar="NEW", type=Path, help="the .npz or .mat file to write, with the new rates")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    parser.add_argument("--device", default="cpu", help="such as cpu (the default) or cuda")
    option_flags.add_scoring_arguments(parser)
    error_flags.add_arguments(parser, designs=False)
    file_flags.add_channel_arguments(parser)
    file_flags.add_extra_arguments(parser, precoders=False)
    parser.set_defaults(snr_db=None)


def run(args: argparse.Namespace) -> None:
    args.file = file_flags.in_order(args.file) or None
    with ExitStack() as held:
        _run(args, file_flags.opener(held))


def _run(args: argparse.Namespace, open_file: Opener) -> None:
    result = open_file(args.result)
    before, chosen = read_settings(result), argparse.Namespace(**vars(args) | {"without": list(args.without)})
    stored_flags.fill_channels(args, before, "scattering" in result.names, open_file)
    files = file_flags.open_files(args, open_file)
    stored_flags.fill_options(args, before, files)
    from .rescoring import make_rescoring

    job = make_rescoring(args, result, files)
    sizes = [len(files.direct) * math.prod(each.shape[1:]) * each.itemsize for each in job.arrays(range(0)).values()]
    if args.out:
        check_destination(args.out, sizes, open_file.inputs)
    found = checksums(job.channels) if args.out or "checksums" in before else {}
    changed_inputs.check(chosen, before, found, job)
    for line in describe_files(files):
        say(line)
    say(job.describe())

    summary = SlackSummary(of_design=False)

    def pieces() -> Iterator[Arrays]:
        with progress("scoring", len(files.direct), hidden=args.quiet) as bar:
            for chunk in job.channels.chunks(sum(sizes)):
                summary.add(arrays := job.arrays(chunk))
                bar.update(len(chunk))
                yield arrays

    if args.out:
        scoring = option_flags.stored_settings(args, job.channels.options)
        settings = before | {name: scoring.get(name) for name in (*stored_flags.SCORING, "variables")}
        settings |= {"ap_antennas": scoring["ap_antennas"]} if scoring["ap_antennas"] else {}
        settings |= {key: getattr(args, key) for key in error_flags.KEYS if key in args}
        settings |= {"channels": files.settings(), "checksums": found, "scored_from": str(args.result)}
        settings.setdefault("designed_for", {name: before.get(name) for name in _THREAT})
        write_own(args.out, RESULT, pieces(), settings)
    else:
        for _ in pieces():
            pass
    for line in summary.lines():
        say(line)
    if args.out:
        say(f"wrote {args.out}")
