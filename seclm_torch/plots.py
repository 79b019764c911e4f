"""Figures fit for a paper: one colour, marker and line style per method, legible in grey."""

import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .errors import import_extra
from .support.atomic import atomic_write

COLUMN = (4.4, 3.3)  # inches per panel

# name: (label, colour, marker, line style). The colours are Okabe and Ito's, which colour-blind readers tell apart.
_METHODS: dict[str, tuple[str, str, str, Any]] = {
    "quasi-newton": ("Quasi-Newton", "#000000", "o", "-"),
    "fp-ccp": ("FP-CCP", "#0072B2", "s", "--"),
    "fp-ccp-cdm": ("CDM", "#56B4E9", "x", ":"),
    "sdp": ("SDP", "#CC79A7", "D", (0, (6, 2, 1, 2, 1, 2))),
    "srm": ("SRM", "#D55E00", "^", "-."),
    "mmse": ("MMSE", "#7F7F7F", "v", (0, (1, 2.5))),
    "mrt": ("MRT", "#882255", "<", (0, (1, 1))),
    "zf": ("ZF", "#117733", "P", (0, (4, 1.5))),
    "rzf": ("RZF", "#332288", "h", (0, (5, 1, 1, 1))),
    "learned": ("Learned start alone", "#009E73", "*", (0, (2.5, 1))),
    "sum-rate": ("Converged sum-rate design", "#E69F00", "+", (0, (8, 2))),
    "joint": ("Joint", "#000000", "o", "-"),
    "c-mmse": ("Centralised MMSE", "#D55E00", "^", "-."),
    "p-mmse": ("P-MMSE", "#0072B2", "s", "--"),
    "p-rzf": ("P-RZF", "#56B4E9", "x", ":"),
    "l-mmse": ("L-MMSE", "#E69F00", "+", (0, (8, 2))),
    "lp-mmse": ("LP-MMSE", "#009E73", "*", (0, (2.5, 1))),
    "mr": ("MR", "#CC79A7", "D", (0, (6, 2, 1, 2, 1, 2))),
}
_COLOURS = ("#882255", "#117733", "#332288", "#999933", "#44AA99", "#AA4499", "#661100")
_MARKERS = ("P", "<", "h", ">", "X", "p", "d", "1")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)


def _greek_letter(name: str) -> str:
    case = "SMALL" if name.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


_TEX = {
    **{character: f"\\{character}" for character in "{}$&#_%"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # these would act on a \\ or a ! before them
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    # pdfLaTeX knows accented letters, but not these.
    **{_greek_letter(name): f"$\\{name}$" for name in _GREEK.split()},
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "\N{MINUS SIGN}": "$-$",
}


def plain(text: object) -> str:
    """`text` as matplotlib shows it literally: no mathtext, no control characters, not hidden from a legend."""
    if (matplotlib := sys.modules.get("matplotlib")) and matplotlib.rcParams["text.usetex"]:
        return tex(text)
    shown = _one_line(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def tex(text: object) -> str:
    """`text` as LaTeX prints it literally."""
    escaped = "".join(_TEX.get(character, character) for character in _one_line(text))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # doubled, these would join into one sign


def _one_line(text: object) -> str:
    return "".join(character if character.isprintable() else " " for character in str(text))


def title(name: str) -> str:
    """What figures call a method. Any other name stays as it is."""
    return _METHODS[name][0] if name in _METHODS else name


def style(name: str, index: int = 0) -> dict[str, Any]:
    """Keywords for `Axes.plot`: a method's own look and label, or for any other name the `index`-th spare look."""
    spare = (name, _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)], _LINES[index % len(_LINES)])
    label, colour, marker, line = _METHODS.get(name, spare)
    look = {"color": colour, "marker": marker, "linestyle": line, "markersize": 5.5, "linewidth": 1.3}
    return {"label": plain(label), "markerfacecolor": "none", **look}


def figure(rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = COLUMN, **shared: Any) -> tuple[Any, Any]:
    """A figure and its axes as a flat list, made without pyplot so that no display or global state is touched."""
    Figure = import_extra("matplotlib.figure", "plot").Figure
    canvas = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    panels = list(canvas.subplots(rows, columns, squeeze=False, **shared).flat)
    canvas.get_layout_engine().set(wspace=0.04, hspace=0.04)
    for axes in panels:
        axes.grid(color="0.88", linewidth=0.6)
        axes.set_axisbelow(True)
    return canvas, panels


def curve(axes: Any, x: Sequence[Any], y: Iterable[float], error: Iterable[float] | None = None, **look: Any) -> None:
    """Draw y against x in `look`, which `style` gives, with a band of half-width `error`."""
    y = list(y)
    (line,) = axes.plot(x, y, **look)
    if error is not None:
        low, high = zip(*((mean - half, mean + half) for mean, half in zip(y, error, strict=True)), strict=True)
        axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def cdf(axes: Any, percentiles: Sequence[float] | Any, place: int, **look: Any) -> None:
    """Draw a CDF from its percentiles 0 to 100. `place` shifts the markers off those of the panel's other curves."""
    axes.plot(percentiles, [share / 100 for share in range(101)], markevery=(5 + 3 * place % 10, 10), **look)
    axes.set(ylabel="Share of users", ylim=(0, 1))


def legend(canvas: Any, columns: int = 4) -> None:
    """One legend under all panels, where it hides no data, with each label once."""
    entries: dict[str, Any] = {}
    for axes in canvas.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    canvas.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, handlelength=3.2)


def save(canvas: Any, stem: str | Path) -> Path:
    """Write `stem`.png and `stem`.pdf, and return the path of the PNG."""
    # Publishers refuse matplotlib's default Type 3 fonts.
    with import_extra("matplotlib", "plot").rc_context({"pdf.fonttype": 42}):
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with atomic_write(Path(f"{stem}.{kind}")) as temporary:
                canvas.savefig(temporary, format=kind, dpi=150, metadata=metadata, bbox_inches="tight")
    return Path(f"{stem}.png")
