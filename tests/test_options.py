"""The option table is the one home of an option."""

import inspect
import re
from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.channel_sets import channel_set
from seclm_torch.cli import main
from seclm_torch.engines import choice
from seclm_torch.model.arguments import check_inputs
from seclm_torch.model.options import OBJECTS, OPTIONS, Domain, Option
from seclm_torch.ris.inputs import check_surface_inputs
from tests.channel_samples import gaussian

H = gaussian(3, 4, 2, 8, snr_db=5)
NO_OPTIONS = {
    "H",
    "V",
    "H_tx",
    "H_rx",
    "eavesdroppers",
    "eavesdroppers_rx",
    "init_scattering",
    "progress",
    "differentiable",
    *OBJECTS,
}


@pytest.mark.parametrize(
    ("function", "takes"),
    [
        (seclm.solve, lambda row: not row.surface),
        (seclm.solve_ris, lambda row: True),
        (seclm.minimise_power, lambda row: True),
        (seclm.rates, lambda row: row.scores or row.name in ("artificial_noise", "ap_antennas")),
    ],
)
def test_the_signatures_are_the_table(function, takes):
    keywords = {name: each for name, each in inspect.signature(function).parameters.items() if name not in NO_OPTIONS}
    assert keywords.keys() == {row.name for row in OPTIONS.values() if takes(row)}
    assert all(
        each.default in (None, each.empty, OPTIONS[name].default) for name, each in keywords.items() if name != "method"
    )


def test_every_option_is_documented():
    described = re.findall(r"^ +(\w+(?:, \w+)*): ", seclm.solve.__doc__ + seclm.solve_ris.__doc__, re.MULTILINE)
    assert not OPTIONS.keys() - {name for names in described for name in names.split(", ")}


@pytest.fixture
def received(monkeypatch):
    """Adds four rows, and records what `solve` gets for them."""
    rows = [
        Option("floor", Domain.NON_NEGATIVE, "in %", per="user"),
        Option("jamming", Domain.POSITIVE, "", per="instance", unit="W"),
        Option("trusting", Domain.SWITCH, ""),
        Option("threat", Domain.CHOICE, "", choices=("mild", "grave")),
    ]
    for row in rows:
        monkeypatch.setitem(OPTIONS, row.name, row)
    seen = {}

    def solve(H, **keywords):
        seen.update({row.name: np.asarray(keywords.pop(row.name)).squeeze().tolist() for row in rows})
        with monkeypatch.context() as patch:
            for row in rows:
                patch.delitem(OPTIONS, row.name)
            return seclm.solve(H, **keywords)

    monkeypatch.setattr(channel_set, "solve", solve)
    return seen


EXPECTED = {"floor": [0, 1, 2, 3], "jamming": 0.1, "trusting": True, "threat": "grave"}


def test_a_new_row_is_a_flag_and_a_stored_setting(received, tmp_path):
    np.save(tmp_path / "h.npy", H)
    flags = "--layout bkmn --snr-db 5 --method mmse --floor 0,1,2,3 --jamming-dbm 20 --trusting --threat grave"
    assert main(["solve", str(tmp_path / "h.npy"), *flags.split(), "--out", str(tmp_path / "r.npz")]) == 0
    assert received == EXPECTED
    assert seclm.load_result(tmp_path / "r.npz")["settings"].items() >= EXPECTED.items()
    assert main(["solve", "--help"]) == 0


def test_a_new_row_is_a_sweep_key(received, tmp_path):
    config = {"floor": [0, 1, 2, 3], "jamming_dbm": 20, "trusting": True, "grid": {"threat": ["grave"]}}
    seclm.sweep({"instances": 4, "snr_db": 0, "method": "mmse"} | config, tmp_path)
    assert received == EXPECTED


def test_a_back_end_that_lacks_an_option_refuses_it_and_is_not_chosen(monkeypatch):
    monkeypatch.setattr(choice, "FUSED_OPTIONS", choice.FUSED_OPTIONS - {"weights"})
    with pytest.raises(seclm.InputError, match="fused back end doesn't support weights"):
        seclm.solve(H, weights=[1, 2, 3, 4], backend="fused")
    assert seclm.solve(H, weights=[1, 2, 3, 4], max_iterations=1).backend == "torch"


def test_a_problem_keeps_every_field_under_a_surface():
    given = {"weights": [1, 2, 3, 4], "leakage_weight": 0.5, "streams": 1, "ap_power": [1, 2]}
    cascade = check_surface_inputs(H, gaussian(3, 2, 8), gaussian(3, 4, 2, 2), given)[0].cascade()
    under = cascade.at_blocks(torch.ones(3, 2, 1, 1, dtype=H.dtype))
    assert all(value is getattr(cascade.direct, name) for name, value in vars(under).items() if name != "H")
    plain = replace(check_inputs(H, None, given)[0].problem(H.dtype), H=under.H)
    torch.testing.assert_close(under.value(H.mH[..., :1]), plain.value(H.mH[..., :1]))
