"""Run by `check-installs` in an environment that has the package and none of its extras."""

import sys
from pathlib import Path

import seclm_torch as seclm

assert Path(seclm.__file__).is_relative_to(sys.prefix), "the checkout was imported, not the install"

H = seclm.read_channels("channels.npz")
solution, start = seclm.solve(H, backend="fused"), seclm.solve(H, init="learned", max_iterations=0)
assert solution.backend == "fused"
assert start.objective.mean() > 0.95 * solution.objective.mean()
assert seclm.load_result("result.mat")["secrecy_rate"].sum() > 0.99 * solution.rates.secrecy.sum()

try:
    seclm.solve(H[0], method="sdp")
except seclm.MissingExtraError as error:
    assert "[sdp]" in str(error)
else:
    raise AssertionError("cvxpy came without its extra")
