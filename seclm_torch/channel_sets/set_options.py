"""The options of the command and of sweeps: those of `solve`, and limits on received power. It imports no torch."""

from collections import ChainMap
from dataclasses import replace
from typing import cast

from ..files.layouts import DIRECT, FROM_SURFACE
from ..files.reader import OWN_CHANNELS
from ..model.options import OPTIONS, Axis, Domain, Option

# The channels of the receivers that each limit applies to. With a surface, each has a twin that ends in "_rx".
RECEIVERS = {"at_least": "targets", "at_most": "protected"}
RECEIVER_AXES = {name + end: axes for name in RECEIVERS.values() for end, axes in (("", DIRECT), ("_rx", FROM_SURFACE))}
ARRAY_AXES = OWN_CHANNELS | RECEIVER_AXES
COUNTED_IN = {"user": "H", "eavesdropper": "eavesdroppers", "target": "targets", "protected receiver": "protected"}


def _limit(name: str, domain: Domain, meaning: str, per: str) -> Option:
    return Option(name, domain, meaning, per=cast(Axis, per), unit="W", scores=True)


SET_OPTIONS = ChainMap(
    {
        "at_least": _limit("at_least", Domain.NON_NEGATIVE, "the power that each target must receive", "target"),
        "at_most": _limit(
            "at_most", Domain.POSITIVE, "the most that may reach each protected receiver", "protected receiver"
        ),
        "max_leakage": replace(OPTIONS["max_leakage"], scores=True),  # `seclm score` checks it
    },
    OPTIONS,
)
