"""The options of `solve`, `solve_ris` and `rates`, one row each. It imports no torch.

Their checks, the command's flags, the keys of a sweep and the settings in a result file all follow from this table.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ..errors import InputError, unknown
from ..support import checks

MethodName: TypeAlias = Literal["quasi-newton", "fp-ccp", "fp-ccp-cdm", "sdp", "srm", "mmse", "mrt", "zf", "rzf"]
BackendName: TypeAlias = Literal["auto", "torch", "fused"]
StartName: TypeAlias = Literal["mmse", "learned"]
AdversaryName: TypeAlias = Literal["single", "cancelling", "colluding"]
FairnessName: TypeAlias = Literal["sum", "proportional", "max-min"]
METHODS, BACKENDS, STARTS = get_args(MethodName), get_args(BackendName), get_args(StartName)
FAIRNESS_KINDS = get_args(FairnessName)
CLOSED_FORMS = ("mmse", "mrt", "zf", "rzf")
BOTH_LIMITS = "power together with ap_power"  # declared like an option
THREATS = frozenset({"trusted_users", "adversary", "artificial_noise"})
FAIRNESS = frozenset({"fairness", "min_rate", "max_leakage"})  # with the constraints on rates
OBJECTS = ("objective", "constraints", "data")  # keywords with no row, since only Python can give them. They stand for:
RECEIVED_POWER = "ReceivedPower"
OWN_OBJECTIVE, OWN_CONSTRAINTS = OWN_FUNCTIONS = ("objective", "a function in constraints")
Axis: TypeAlias = Literal["instance", "user", "AP", "eavesdropper"]


class Domain(Enum):
    """The values that an option takes."""

    POSITIVE = auto()
    NON_NEGATIVE = auto()
    COUNT = auto()  # a whole number from 1
    WHOLE = auto()  # a whole number from 0
    COUNTS = auto()  # one count, or a list of them
    SWITCH = auto()
    CHOICE = auto()  # one of `Option.choices`
    MASK = auto()  # bools [..., K, L]; the command and sweeps also take a count of each user's strongest APs
    RANK = auto()  # a switch, or a whole number
    UNCERTAINTY = auto()  # an `Uncertainty`; the command and sweeps make it from the channels' own variances
    NAME = auto()  # text, or in Python an object; whoever resolves it checks it


@dataclass(frozen=True)
class Option:
    """A keyword, which is also a flag and a sweep key. None stands for its default everywhere.

    Attributes:
        per: makes it an array with a value for each instance [...], or for each user, AP or eavesdropper [..., X].
        unit: "W" gives the flag and the key a twin in dBm.
        role: "problem" options say what is maximised, and reach `Inputs`; "search" options say how.
        scores: whether `rates` takes it.
        declared: whether only the methods and back ends that list it have it. The others refuse it.
        surface: whether only `solve_ris` takes it.
    """

    name: str
    domain: Domain
    help: str
    per: Axis | None = None
    unit: str = ""
    default: Any = None
    choices: tuple[str, ...] = ()
    role: Literal["problem", "search"] = "problem"
    scores: bool = False
    declared: bool = False
    surface: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        """Its names in a sweep and, with hyphens, in the command."""
        return (self.name, f"{self.name}_dbm") if self.unit == "W" else (self.name,)

    def check(self, value: Any) -> Any:
        """The value of an option that is no array, or its default for None."""
        if value is None:
            return self.default
        match self.domain:
            case Domain.POSITIVE | Domain.NON_NEGATIVE:
                value = checks.number(self.name, value)
                if value == 0 and self.domain is Domain.POSITIVE:
                    raise InputError(f"{self.name} must be positive, but is 0")
            case Domain.COUNT | Domain.WHOLE:
                return checks.integer(self.name, value, int(self.domain is Domain.COUNT))
            case Domain.RANK:
                return (
                    bool(value)
                    if isinstance(value, bool | np.bool_)
                    else checks.integer(f"{self.name}, if not True or False,", value, 0)
                )
            case Domain.SWITCH:
                return checks.switch(self.name, value)
            case Domain.CHOICE if not isinstance(value, str) or value not in self.choices:
                raise unknown(self.name, value, self.choices)
        return value


# fmt: off
_ROWS = (
    Option("power", Domain.POSITIVE, "the total transmit power", per="instance", unit="W"),
    Option("ap_power", Domain.POSITIVE, "the limit of each AP, alone or beside a total", per="AP", unit="W",
           declared=True),
    Option("ap_antennas", Domain.COUNTS, "antennas per AP, such as 2 or 4,2,2, if the layout has no l axis"),
    Option("noise", Domain.POSITIVE, "the noise power, for all users or each", per="user", unit="W", default=1.0,
           scores=True),
    Option("eavesdropper_noise", Domain.POSITIVE, "the eavesdroppers' noise power, if not the users'",
           per="eavesdropper", unit="W", scores=True),
    Option("weights", Domain.NON_NEGATIVE, "the priority of each user", per="user", default=1.0, scores=True,
           declared=True),
    Option("serving", Domain.MASK, "how many APs serve each user, or the name of a K x L mask in FILE",
           declared=True),
    Option("streams", Domain.COUNT, "streams per user; M by default", declared=True),
    Option("leakage_weight", Domain.NON_NEGATIVE, "1 (the default) for secrecy, 0 for the sum rate", default=1.0,
           declared=True),
    Option("fairness", Domain.CHOICE, "maximise the rates' sum (the default), geometric mean or least", default="sum",
           choices=FAIRNESS_KINDS, declared=True),
    Option("min_rate", Domain.NON_NEGATIVE, "the secrecy rate that each user must get, in bit/s/Hz", per="user",
           declared=True),
    Option("max_leakage", Domain.POSITIVE, "the most that any listener may decode of each user's data, in bit/s/Hz",
           per="user", declared=True),
    Option("trusted_users", Domain.SWITCH, "only outside eavesdroppers listen", default=False, scores=True,
           declared=True),
    Option("adversary", Domain.CHOICE, "what listeners can do; single by default", default="single",
           choices=get_args(AdversaryName), scores=True, declared=True),
    Option("artificial_noise", Domain.RANK, "send noise beams too, as many as can help or at most RANK", default=False,
           declared=True),
    Option("uncertainty", Domain.UNCERTAINTY, "design for the errors of the channels' estimates", scores=True,
           declared=True),
    Option("group_size", Domain.COUNT, "connected elements per group of the surface; 1 by default", default=1,
           surface=True),
    Option("phase_bits", Domain.COUNT, "each element of a diagonal surface has only 2^COUNT phases", surface=True),
    Option("method", Domain.NAME, f"one of {', '.join(METHODS)}; by default the first, or with a surface joint",
           role="search"),
    Option("init", Domain.NAME, "the start: mmse, learned, a checkpoint (.safetensors) or a result (.npz, .mat)",
           role="search"),
    Option("starts", Domain.COUNT, "run this many starts and keep the best", role="search"),
    Option("tolerance", Domain.NON_NEGATIVE, "the method's stopping tolerance", role="search"),
    Option("max_iterations", Domain.WHOLE, "the limit on iterations; 0 returns the start", role="search"),
    Option("history", Domain.SWITCH, "store the objective at each iteration", default=False, role="search"),
    Option("backend", Domain.CHOICE, "what computes the solve; auto by default", default="auto", choices=BACKENDS,
           role="search"),
)
# fmt: on
OPTIONS = {option.name: option for option in _ROWS}


def pick(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The options among a function's arguments, or among a sweep's settings."""
    return {name: value for name, value in arguments.items() if name in OPTIONS or name in OBJECTS}


def lacking(in_use: Iterable[str], supported: Iterable[str]) -> str:
    """The options in use that something doesn't support, worded for a message; empty if there are none."""
    return " or ".join(name for name in in_use if name not in supported)
