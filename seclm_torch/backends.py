"""The choice between the back ends."""

from .errors import unknown
from .inputs import Inputs
from .plan import Plan
from .torch_backend import TorchBackend

BACKENDS = ("auto", "torch", "fused")


def choose(name: str, inputs: Inputs, plan: Plan) -> type[TorchBackend]:
    if name not in BACKENDS:
        raise unknown("backend", name, BACKENDS)
    return TorchBackend
