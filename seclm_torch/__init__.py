"""Batched secure downlink beamforming for cell-free massive MIMO.

The names in `__all__` are the public interface. They load on first use, so that the command starts without torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import moved
from .version import __version__

if TYPE_CHECKING:  # for editors and type checkers, which can't follow __getattr__
    from .api import solve
    from .channels import Channels, Drop, Scenario, cooperation_clusters
    from .ergodic import Precoder, ergodic_rates, precode, read_drops
    from .errors import InputError, MissingExtraError, UnitsWarning
    from .files import load_result, open_channels, read_channels, save_result
    from .learned import LearnedStart
    from .least_power import minimise_power
    from .model.own_functions import Candidate
    from .model.problem import Problem
    from .model.received_power import ReceivedPower
    from .model.serving import strongest_aps
    from .model.uncertainty import Uncertainty
    from .results.rates import Rates, rates
    from .results.solution import Solution
    from .ris import Alternating, RisSolution, equivalent_channel, solve_ris
    from .solvers.fp_ccp import FPCCP, FPCCPCDM
    from .solvers.protocol import Solver, State
    from .solvers.quasi_newton import QuasiNewton
    from .solvers.sdp import SDP
    from .solvers.srm import SRM
    from .status import Status
    from .sweeps import load_sweep, sweep

moved.register()

_HOMES = {
    "InputError": "errors",
    "MissingExtraError": "errors",
    "UnitsWarning": "errors",
    "Scenario": "channels",
    "Channels": "channels",
    "Drop": "channels",
    "cooperation_clusters": "channels",
    "read_drops": "ergodic",
    "precode": "ergodic",
    "Precoder": "ergodic",
    "ergodic_rates": "ergodic",
    "rates": "results.rates",
    "Rates": "results.rates",
    "solve": "api",
    "minimise_power": "least_power",
    "Solution": "results.solution",
    "Status": "status",
    "QuasiNewton": "solvers.quasi_newton",
    "FPCCP": "solvers.fp_ccp",
    "FPCCPCDM": "solvers.fp_ccp",
    "SRM": "solvers.srm",
    "SDP": "solvers.sdp",
    "strongest_aps": "model.serving",
    "Uncertainty": "model.uncertainty",
    "ReceivedPower": "model.received_power",
    "Candidate": "model.own_functions",
    "Solver": "solvers.protocol",
    "State": "solvers.protocol",
    "Problem": "model.problem",
    "solve_ris": "ris",
    "RisSolution": "ris",
    "Alternating": "ris",
    "equivalent_channel": "ris",
    "LearnedStart": "learned",
    "read_channels": "files",
    "open_channels": "files",
    "save_result": "files",
    "load_result": "files",
    "sweep": "sweeps",
    "load_sweep": "sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
