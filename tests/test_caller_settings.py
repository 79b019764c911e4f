"""What the caller has set for their own models changes no result, and is left as it was."""

from contextlib import contextmanager

import pytest
import torch

import seclm_torch as seclm
from evaluation.measure import PrimitiveOperations
from seclm_torch.support.tensors import map_tensors

SCENARIO = seclm.Scenario(surface=True, surface_elements=4, ap_antennas=3)
C = SCENARIO.sample(3, snr_db=20)
FEW = {"max_iterations": 6, "backend": "torch", "history": True}
CALLS = {
    "default": lambda: seclm.solve(C.H[..., :6], **FEW),
    "fused": lambda: seclm.solve(C.H[..., :8], history=True),
    "per AP": lambda: seclm.solve(C.H, ap_power=[1, 2, 3], weights=[1, 2, 3, 4], starts=3, **FEW),
    "learned": lambda: seclm.solve(C.H, init="learned", **FEW),
    "network": lambda: seclm.LearnedStart()(C.H),
    **{name: lambda name=name: seclm.solve(C.H, method=name, **FEW) for name in ("fp-ccp", "fp-ccp-cdm", "srm")},
    **{
        name: lambda name=name: seclm.solve(C.H[..., :6], ap_power=[1, 2], method=name) for name in ("zf", "rzf", "mrt")
    },
    "joint": lambda: seclm.solve_ris(C.H, C.H_tx, C.H_rx, group_size=2, **FEW),
    "alternating": lambda: seclm.solve_ris(C.H, C.H_tx, C.H_rx, method="fp-ccp", max_iterations=1),
    "rates": lambda: seclm.rates(C.H, C.H.mH / 30),
    "channel": lambda: seclm.equivalent_channel(C.H, C.H_tx, C.H_rx, C.H[:, :2, :, :2]),
    "draws": lambda: SCENARIO.sample(3, snr_db=20),
}


class EmulatedTF32(PrimitiveOperations):
    """Rounds the operands of products to 10 bits whenever a GPU would."""

    def run(self, func, args, kwargs):
        if func.overloadpacket.__name__.endswith("mm") and torch.backends.cuda.matmul.fp32_precision == "tf32":
            args = [
                self.rounded(each) if getattr(each, "dtype", 0) in (torch.float32, torch.cfloat) else each
                for each in args
            ]
        return func(*args, **kwargs)

    def rounded(self, x):
        x = x.resolve_conj().resolve_neg().clone(memory_format=torch.contiguous_format)
        x.flatten().view(torch.int32).bitwise_and_(-(2**13))
        return x


@contextmanager
def setting(get, put, value):
    before = get()
    put(value)
    try:
        yield
        assert get() == value
    finally:
        put(before)


@contextmanager
def tf32(owner):
    with (
        setting(lambda: owner.fp32_precision, lambda value: setattr(owner, "fp32_precision", value), "tf32"),
        EmulatedTF32(),
    ):
        yield


@contextmanager
def older_tf32():
    with setting(torch.get_float32_matmul_precision, torch.set_float32_matmul_precision, "medium"), EmulatedTF32():
        yield
    torch.backends.cuda.matmul.fp32_precision = torch.backends.mkldnn.matmul.fp32_precision = "none"


@contextmanager
def autocast():
    with torch.autocast("cpu"):
        yield
        assert torch.is_autocast_enabled("cpu")


SETTINGS = {
    "autocast": autocast,
    "matmul precision": older_tf32,
    "tf32 everywhere": lambda: tf32(torch.backends),
    "tf32 in products": lambda: tf32(torch.backends.cuda.matmul),
    "float64": lambda: setting(torch.get_default_dtype, torch.set_default_dtype, torch.float64),
    "float16": lambda: setting(torch.get_default_dtype, torch.set_default_dtype, torch.float16),
}


@pytest.mark.parametrize("call", CALLS)
def test_results_are_the_same_to_the_bit(call):
    with EmulatedTF32():  # any dispatch mode changes the route that some operations take
        watched = CALLS[call]()
    plain = CALLS[call]()
    for name, context in SETTINGS.items():
        with context():
            found = CALLS[call]()
        expected = watched if "tf32" in name or "matmul" in name else plain
        map_tensors(lambda a, b, name=name: torch.testing.assert_close(a, b, rtol=0, atol=0, msg=name), found, expected)
    assert torch.backends.cuda.matmul.fp32_precision == "none"


def test_the_emulation_bites_and_an_error_restores_the_settings():
    exact = C.H @ C.H.mH
    with older_tf32(), torch.inference_mode():  # as the torch back end iterates
        assert not torch.equal(C.H @ C.H.mH, exact)
    with older_tf32():
        with pytest.raises(seclm.InputError):
            seclm.solve(C.H, power=-1)
        assert not torch.allclose(C.H @ C.H.mH, exact)
