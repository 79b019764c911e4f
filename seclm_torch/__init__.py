"""Batched secure downlink beamforming for cell-free massive MIMO.

The names in `__all__` are the public interface. They load on first use, so that the command starts without torch.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "MissingExtraError": "errors",
    "UnitsWarning": "errors",
    "Scenario": "channels",
    "Channels": "channels",
    "rates": "metrics",
    "Rates": "metrics",
    "solve": "api",
    "Solution": "solution",
    "Status": "status",
    "QuasiNewton": "solvers.quasi_newton",
    "FPCCP": "solvers.fp_ccp",
    "FPCCPCDM": "solvers.fp_ccp",
    "SRM": "solvers.srm",
    "SDP": "solvers.sdp",
    "solve_ris": "ris",
    "RisSolution": "ris",
    "Alternating": "ris",
    "LearnedStart": "learned",
    "read_channels": "files",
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
