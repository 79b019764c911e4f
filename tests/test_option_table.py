"""Every option against `solve`, `solve_ris` and `minimise_power`: each cell works or is refused by name."""

import inspect
from functools import cache

import pytest
import torch

import seclm_torch as seclm
from evaluation import option_table as table

ROWS = list(table.examples(surface=False))
SOLVE, RIS, POWER, POWER_RIS = table.FUNCTIONS
REFUSED = {
    **dict.fromkeys(["`fairness`", "`objective`", "`history`", "`differentiable`"], (POWER, POWER_RIS)),
    **dict.fromkeys(["`group_size`", "`phase_bits`", "`init_scattering`"], (SOLVE, POWER)),
    "The hops' errors in `uncertainty`": (SOLVE, POWER),
    "`phase_bits` with a `group_size` above 1": (SOLVE, RIS, POWER, POWER_RIS),
    "`phase_bits` with `history`": (SOLVE, RIS, POWER, POWER_RIS),
    '`method="fp-ccp"`': (POWER, POWER_RIS),
    '`method="mmse"`': (RIS, POWER_RIS),
}


def met_or_reported(holds, solution):
    return bool(holds.all()) == (solution.status != seclm.Status.INFEASIBLE)


def powers(solution):
    return solution.beamformers[0].abs().square().sum((0, 2))


# What each option promises, after a single step. Any other must change the rates.
KEPT = {
    "`power`": lambda s: s.power <= 0.01,
    "`ap_power`": lambda s: powers(s)[:2].sum() <= 0.02,
    "`ap_antennas`": lambda s: powers(s)[0] <= 0.02,
    "`serving`": lambda s: not s.beamformers[0, 0, 2:].any(),
    "`streams`": lambda s: s.beamformers.shape[3] == 1,
    "`min_rate`": lambda s: met_or_reported(s.rates.secrecy >= 1, s),
    "`max_leakage`": lambda s: met_or_reported(s.rates.leakage <= 0.01, s) or s.rates.secrecy.min() < table.MIN_RATE,
    "`ReceivedPower` in `constraints`": lambda s: s.received_power <= 1e-3 or s.status == seclm.Status.INFEASIBLE,
    "A function in `constraints`": lambda s: powers(s)[0] <= 1e-3 or s.status == seclm.Status.INFEASIBLE,
    "`objective`": lambda s: torch.allclose(s.objective, s.rates.intended[:, 0] - s.power),
    "`artificial_noise`": lambda s: s.artificial_noise.shape == (1, 4, 1),
    "`phase_bits`": lambda s: (s.scattering.square() == 1).all(),
    "`history`": lambda s: s.history[0, -1] == pytest.approx(s.objective.item()),
    "`max_iterations`": lambda s: s.iterations == 0,
}
# One step can't show these, which have tests of their own. Here they must be taken without harm.
HARMLESS = ("`starts`", "`tolerance`", "`backend`", "`progress`", "`differentiable`", "`init`", "`init_scattering`")


@cache
def without_options(function):
    return table.call(function, {})


def test_the_table_has_every_keyword():
    used = {name for surface in (False, True) for row in table.examples(surface).values() for name in row}
    functions = (seclm.solve, seclm.solve_ris, seclm.minimise_power)
    assert used | {"H", "H_tx", "H_rx"} == {name for each in functions for name in inspect.signature(each).parameters}


@pytest.mark.parametrize("function", table.FUNCTIONS)
@pytest.mark.parametrize("row", ROWS)
def test_a_cell_works_or_is_refused_by_name(row, function):
    keywords = table.examples(table.has_surface(function))[row]
    result = table.call(function, keywords)
    if function in REFUSED.get(row, ()):
        names = [*keywords, *(value for value in keywords.values() if isinstance(value, str))]
        assert isinstance(result, Exception) and any(name in str(result) for name in names)
        return
    assert isinstance(result, seclm.Solution), result
    assert result.objective.isfinite() and result.status != seclm.Status.INVALID_INPUT
    if row in KEPT:
        assert KEPT[row](result)
    elif row in HARMLESS:
        assert (result.rates.secrecy_sum > 0).all()
    else:
        others = dict(list(keywords.items())[1:]) if row != "`eavesdroppers`" else {}
        before = table.call(function, others) if others else without_options(function)
        assert (result.rates.secrecy_sum, result.power) != (before.rates.secrecy_sum, before.power)


def test_the_manuals_table_lists_these_refusals(monkeypatch):
    def as_expected(function, keywords):
        row = next(row for row, each in rows[function].items() if each is keywords)
        return seclm.InputError() if function in REFUSED.get(row, ()) else None

    rows = {function: table.examples(table.has_surface(function)) for function in table.FUNCTIONS}
    rows[POWER], rows[POWER_RIS] = rows[SOLVE], rows[RIS]
    monkeypatch.setattr(table, "examples", lambda surface: rows[RIS if surface else SOLVE])
    monkeypatch.setattr(table, "call", as_expected)
    lines = table.refusals().splitlines()
    assert len(lines) == 2 + len(REFUSED) and "| `fairness` | Works | Works | Refused | Refused |" in lines
