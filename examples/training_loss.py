"""`seclm.rates` as a training loss: a small network learns to share power among matched-filter beams, with no labels.

Run it with `python examples/training_loss.py`.
"""

import torch

import seclm_torch as seclm

STEPS, BATCH = 150, 128

torch.manual_seed(0)
scenario = seclm.Scenario(users=4, user_antennas=1, aps=4, ap_antennas=4)
network = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1))
optimiser = torch.optim.Adam(network.parameters(), lr=0.02)


def beamformers(H: torch.Tensor) -> torch.Tensor:
    """V [B, K, N, 1] with a total power of 1, from each user's gain and its overlap with the others."""
    gain = torch.linalg.matrix_norm(H)
    beams = H[:, :, 0].conj() / gain[..., None]
    overlap = (beams @ beams.mH).abs().square().sum(-1) - 1
    power = network(torch.stack([gain.log(), overlap], -1)).softmax(-2)
    return (power.sqrt() * beams)[..., None]


def secrecy_sum(H: torch.Tensor) -> torch.Tensor:
    return seclm.rates(H, beamformers(H)).secrecy_sum.mean()


held_out = scenario.sample(512, snr_db=15, seed=1).H
before = secrecy_sum(held_out).item()
for H in scenario.sample(STEPS * BATCH, snr_db=15, seed=0).H.split(BATCH):
    optimiser.zero_grad()
    (-secrecy_sum(H)).backward()
    optimiser.step()
after = secrecy_sum(held_out).item()
solved = seclm.solve(held_out).objective.mean().item()
print(f"secrecy sum in bit/s/Hz: untrained {before:.2f}, trained {after:.2f}, seclm.solve {solved:.2f}")
