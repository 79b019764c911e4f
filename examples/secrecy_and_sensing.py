"""The trade-off between secrecy and the power sent towards a radar target, with the beam patterns behind it."""

from pathlib import Path

import matplotlib.pyplot as plt
import torch

import seclm_torch as seclm

H = seclm.Scenario(aps=1, ap_antennas=8, user_antennas=1).sample(32, snr_db=15).H  # one array, so it has a pattern
degrees = torch.linspace(-90, 90, 181)
steering = torch.exp(1j * torch.pi * degrees.deg2rad().sin()[:, None] * torch.arange(8))  # [angle, N]
gains = torch.linspace(0, 7.5, 6)  # towards 30 degrees; all the power in one beam would give 8
sensing = seclm.ReceivedPower(steering[degrees == 30, None], at_least=gains[:, None, None])
solution = seclm.solve(H.expand(len(gains), *H.shape), constraints=[sensing])  # the batch is [gain, drop]
secrecy = solution.rates.secrecy.sum(-1).mean(1)
patterns = (steering @ solution.beamformers).abs().square().sum((2, 4)).mean(1)  # [gain, angle]
print(*(f"{value:.2f}" for value in secrecy))

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.plot(gains, secrecy, "o-")
left.set(xlabel="Required sensing gain", ylabel="Secrecy sum (bit/s/Hz)")
right.plot(degrees, patterns[::2].T, label=[f"at least {gain:g}" for gain in gains[::2]])
right.set(xlabel="Angle (degrees)", ylabel="Mean gain")
right.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/secrecy-and-sensing.png", dpi=130)
