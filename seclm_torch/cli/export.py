"""Make a figure, a LaTeX table or a .mat file from the results of a sweep."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, unknown
from ..support.atomic import atomic_write, check_output
from .console import say
from .sweep import typed_value

if TYPE_CHECKING:
    from ..sweeps import SweepResult

_FIGURES = (".pdf", ".png", ".svg", ".eps")
_LOOKS = ("x", "label", "no_intervals")
_FLAGS = {  # that each kind of output takes, beside --where, --metric and --baseline
    "a plot of means": (*_LOOKS, "xlabel", "ylabel"),
    "a CDF": ("cdf", "label", "xlabel", "ylabel"),
    ".tex": (*_LOOKS, "digits", "caption"),
    ".mat": (),
    ".csv": (),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "seclm export FOLDER --out FILE [--metric NAME ...] [--where KEY=VALUES] [--baseline NAME] [options]"
    add = parser.add_argument
    add("folder", metavar="FOLDER", type=Path, help="of seclm sweep or seclm ergodic")
    meaning = f"a figure ({', '.join(_FIGURES)}), a .tex table, a .mat file, or a .csv of the paired differences"
    add("--out", metavar="FILE", type=Path, required=True, help=meaning)
    meaning = "a column of summary.csv, or for a table several; clipped_secrecy_sum by default"
    add("--metric", metavar="NAME", nargs="+", help=meaning)
    meaning = "draw the CDF of the users' secrecy_rate, or with --metric their intended_rate or leakage_rate"
    add("--cdf", action="store_true", default=None, help=meaning)
    add("--x", metavar="KEY", help="the key of the grid along the horizontal axis or the columns; snr_db by default")
    meaning = "choose points and their order, as in method=srm,zf; may repeat"
    add("--where", metavar="KEY=VALUES", action="append", default=[], help=meaning)
    meaning = "subtract this method or variant on the same channels; or KEY=VALUE, which may repeat"
    add("--baseline", metavar="NAME", action="append", help=meaning)
    meaning = "rename a method, a variant or a legend entry; may repeat"
    add("--label", metavar="OLD=NEW", action="append", help=meaning)
    add("--no-intervals", action="store_true", default=None, help="leave the 95%% intervals out")
    add("--xlabel", metavar="TEXT", help="of a figure")
    add("--ylabel", metavar="TEXT", help="of a figure")
    add("--digits", metavar="COUNT", type=int, help="decimals in a table; 2 by default")
    add("--caption", metavar="TEXT", help="makes the table a float with this caption")


def run(args: argparse.Namespace) -> None:
    suffix = args.out.suffix.lower()
    kind = ("a CDF" if args.cdf else "a plot of means") if suffix in _FIGURES else suffix
    if kind not in _FLAGS:
        raise InputError(f"can't write {args.out}: the name must end in {', '.join(_FIGURES)}, .tex, .mat or .csv")
    for name in (name for names in _FLAGS.values() for name in names if name not in _FLAGS[kind]):
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} doesn't apply to {kind}")
    if args.metric and args.metric[1:] and kind not in (".tex", ".mat"):
        raise InputError(f"{kind} takes one --metric")
    if not args.baseline and (kind == ".csv" or (kind == ".mat" and args.metric)):
        raise InputError(f"for {kind}, give the --baseline of the differences; the means are in summary.csv")
    from ..sweeps import load_sweep
    from ..sweeps.folder import OUTPUTS

    check_output(args.out, inputs=[args.folder / name for name in OUTPUTS])
    result = load_sweep(args.folder)
    if not result.complete:
        say(f"note: the sweep in {args.folder} is unfinished, and only its finished chunks count")
    _write(result, kind, args)
    say(f"wrote {args.out}")


def _write(result: "SweepResult", kind: str, args: argparse.Namespace) -> None:
    from ..sweeps.tables import write_csv

    options = {name: getattr(args, name) for name in ("x", "xlabel", "ylabel", "digits", "caption")}
    options = {name: value for name, value in options.items() if value is not None}
    options |= {"intervals": False} if args.no_intervals else {}
    options |= {"labels": _labels(result, args.label)} if args.label else {}
    options |= _points(result, "--where", args.where) | {"baseline": _baseline(result, args.baseline)}
    metrics = args.metric or ["secrecy_rate" if args.cdf else "clipped_secrecy_sum"]
    if kind == ".tex":
        result.to_latex(args.out, metrics, **options)
    elif kind == ".mat":
        result.to_mat(args.out, metrics, **options)
    elif kind == ".csv":
        write_csv(args.out, [result.differences(metric=metrics[0], **options)])
    else:
        figure = (result.plot_cdf if args.cdf else result.plot_means)(metrics[0], **options)
        with atomic_write(args.out) as temporary:
            figure.savefig(temporary, format=args.out.suffix[1:].lower())


def _names(result: "SweepResult") -> list[str]:
    return [point[key] for point in result.points for key in ("variant", "method") if key in point]


def _labels(result: "SweepResult", texts: list[str]) -> dict[str, str]:
    """A name may itself hold an equals sign, as `srm(max_iterations=5)` does."""
    labels = {}
    for text in texts:
        old = max((name for name in _names(result) if text.startswith(f"{name}=")), key=len, default=None)
        if "=" not in text:
            raise InputError(f"--label takes OLD=NEW, such as quasi-newton=Proposed, not {text!r}")
        old = old or text.partition("=")[0]
        labels[old] = text[len(old) + 1 :]
    return labels


def _baseline(result: "SweepResult", texts: list[str] | None) -> Any:
    if not texts or (not texts[1:] and (texts[0] in _names(result) or "=" not in texts[0])):
        return texts and texts[0]
    return _points(result, "--baseline", texts)


def _points(result: "SweepResult", flag: str, texts: list[str]) -> dict[str, Any]:
    """Each value is looked up as the tables print it, so a name may hold commas or look like a number."""
    from ..sweeps.tables import printable

    where = {}
    for text in texts:
        key, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUES, such as snr_db=0,10, not {text!r}")
        if key not in result.points[0]:
            raise unknown("label", key, result.points[0])
        known = {printable(point[key]): point[key] for point in result.points}
        items = [values] if values in known or values.startswith("[") else values.split(",")
        where[key] = [known[item] if item in known else typed_value(item) for item in items]
    return where
