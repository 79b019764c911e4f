"""Subcarriers that share one power budget. At the best split, a watt more is worth the same on each that has power.

That worth is the multiplier of a subcarrier's power limit, so power moves towards the high multipliers.
"""

import torch

import seclm_torch as seclm

DROPS, SUBCARRIERS = 4, 8
H = seclm.Scenario().sample(DROPS * SUBCARRIERS, snr_db=10).H.unflatten(0, (DROPS, SUBCARRIERS))
H = H * torch.logspace(0, -1, SUBCARRIERS)[:, None, None, None]  # stands for your own frequency responses

power = torch.full((DROPS, SUBCARRIERS), 1 / SUBCARRIERS)
solution = seclm.solve(H, power)
print(f"equal powers: {solution.objective.sum(1).mean():.2f} bit/s/Hz")
for _ in range(10):
    power = power * solution.multipliers["power"] + 1e-6
    power = power / power.sum(1, keepdim=True)
    solution = seclm.solve(H, power)
print(f"shared budget: {solution.objective.sum(1).mean():.2f} bit/s/Hz")
