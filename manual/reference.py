"""Writes the reference from the code, wherever a page says `<!-- generated: NAME -->`."""

import contextlib
import io
import json
import os
import re
from unittest import mock

import seclm_torch
from evaluation.option_table import refusals
from seclm_torch import cli
from seclm_torch.model.options import OPTIONS, Domain, Option
from seclm_torch.status import Status
from seclm_torch.support.sizes import LIMITS

# A public name that no group lists goes last, under "Others".
GROUPS = {
    "Solving": "solve minimise_power Solution Status rates Rates strongest_aps Uncertainty",
    "Constraints and objectives": "ReceivedPower Candidate",
    "Channels": "Scenario Channels Drop cooperation_clusters read_drops",
    "Ergodic rates": "precode Precoder ergodic_rates",
    "Surfaces": "solve_ris RisSolution Alternating equivalent_channel",
    "Methods": "QuasiNewton FPCCP FPCCPCDM SRM SDP LearnedStart Solver State Problem",
    "Files": "read_channels open_channels save_result load_result",
    "Sweeps": "sweep load_sweep sweeps.SweepResult",
    "Errors": "InputError MissingExtraError UnitsWarning",
}
# The members that are for users. A class's fields are described in its docstring.
MEMBERS = {
    "Solution": "power summary table to numpy",
    "Candidate": "power ap_power",
    "Scenario": "noise cell_free_book sample drops",
    "Channels": "uncertainty to numpy",
    "Drop": "correlation covariance eavesdropper_covariance from_statistics sample",
    "Precoder": "fit",
    "Solver": "init step",
    "Problem": "value feasible",
    "sweeps.SweepResult": "points summary instances table differences plot_means plot_cdf to_latex to_mat plot "
    "write_table",
}
# The classes that users call themselves, whose signatures show the defaults.
CALLED = "Uncertainty ReceivedPower Scenario Alternating QuasiNewton FPCCP FPCCPCDM SRM SDP LearnedStart State"
VALUES = {
    Domain.POSITIVE: "A positive number",
    Domain.NON_NEGATIVE: "A number from 0",
    Domain.COUNT: "A whole number from 1",
    Domain.WHOLE: "A whole number from 0",
    Domain.COUNTS: "A whole number, or a list",
    Domain.SWITCH: "`True` or `False`",
    Domain.MASK: "Booleans [..., K, L]",
    Domain.RANK: "`True`, `False` or a whole number",
    Domain.UNCERTAINTY: "`True`, `False` or an `Uncertainty`",
}


def filled(markdown: str) -> str:
    parts = {
        "python": python_names,
        "options": option_table,
        "statuses": status_table,
        "refusals": refusals,
        "sizes": size_table,
        "commands": command_help,
    }
    return re.sub(r"<!-- generated: (\w+) -->", lambda found: parts[found[1]](), markdown)


def python_names() -> str:
    groups = {title: names.split() for title, names in GROUPS.items()}
    listed = {name for names in groups.values() for name in names}
    groups["Others"] = [name for name in seclm_torch.__all__ if name not in listed]
    blocks = []
    for title, names in groups.items():
        if entries := [_entry(name) for name in names if name in seclm_torch.__all__ or "." in name]:
            blocks += [f"## {title}", *entries]
    return "\n\n".join(blocks)


def _entry(name: str) -> str:
    members = MEMBERS.get(name, "").split() or False
    options = {"members": members, "inherited_members": members, "merge_init_into_class": name in CALLED.split()}
    return f"::: seclm_torch.{name}\n    options: {json.dumps(options)}"


def option_table() -> str:
    rows = [f"| `{option.name}` | {_meaning(option)} | {_values(option)} |" for option in OPTIONS.values()]
    return "\n".join(["| Option | Meaning | Values in Python |", "|---|---|---|", *rows])


def _meaning(option: Option) -> str:
    notes = [
        _capitalised(option.help),
        *[f"The command and sweeps also have `{key}`" for key in option.keys[1:]],
        *["`rates` takes it too"] * option.scores,
        *["It needs a surface"] * option.surface,
    ]
    return ". ".join(notes) + "."


def _values(option: Option) -> str:
    values = ", ".join(f'`"{choice}"`' for choice in option.choices) or VALUES.get(option.domain, "A name or an object")
    return f"{values}, or one for each {option.per}" if option.per else values


def status_table() -> str:
    rows = [f"| {status.value} | `{status.name}` | {_capitalised(status.message)}. |" for status in Status]
    return "\n".join(["| Code | Name | Meaning |", "|---|---|---|", *rows])


def size_table() -> str:
    rows = [f"| {_capitalised(name)} | {limit:,} |" for name, limit in LIMITS.items()]
    return "\n".join(["| Number of | At most |", "|---|---|", *rows])


def command_help() -> str:
    commands = re.findall(r"^ {4}(\w+)", _help(), re.MULTILINE)
    return "\n\n".join(f"## seclm {name}\n\n```text\n{_help(name)}```" for name in commands)


def _help(*command: str) -> str:
    with mock.patch.dict(os.environ, COLUMNS="80", NO_COLOR="1"), contextlib.redirect_stdout(io.StringIO()) as text:
        cli.main([*command, "--help"])
    return text.getvalue()


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
