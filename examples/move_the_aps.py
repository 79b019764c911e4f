"""Move four APs by gradient ascent through the solver, to raise the mean of the best secrecy sum.

Users stand in two crowds. Needs the `plot` extra. Run it with `python examples/move_the_aps.py [STEPS]`.
"""

import sys
from pathlib import Path

import torch
from matplotlib.figure import Figure

import seclm_torch as seclm

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 60
generator = torch.Generator().manual_seed(0)
CROWDS, HEIGHT, NOISE = torch.tensor([[60.0, 140.0], [150.0, 50.0]]), 15.0, 1e-9  # metres; watts


def drops(count):
    """Four single-antenna users' positions, and their fading from four APs of two antennas."""
    users = CROWDS.repeat(2, 1) + 15 * torch.randn(count, 4, 2, generator=generator)
    return users, torch.randn(count, 4, 4, 2, dtype=torch.complex64, generator=generator)


def mean_optimum(aps, users, fading):
    distance = ((users[:, :, None] - aps).square().sum(-1) + HEIGHT**2).sqrt()
    H = (fading * (1e-3 * distance**-3).sqrt()[..., None]).flatten(2)[:, :, None]
    return seclm.solve(H, noise=NOISE, ap_power=[0.1] * 4, differentiable=True).objective.mean()


aps = torch.tensor([[20.0, 20.0], [20.0, 180.0], [180.0, 20.0], [180.0, 180.0]], requires_grad=True)
optimiser, held_out, path, values = torch.optim.Adam([aps], lr=3.0, maximize=True), drops(256), [], []
for _ in range(steps):
    path.append(aps.detach().clone())
    values.append(mean_optimum(path[-1], *held_out).item())
    optimiser.zero_grad()
    mean_optimum(aps, *drops(64)).backward()
    optimiser.step()
print(f"mean secrecy sum on other drops: {values[0]:.2f} at first, {values[-1]:.2f} at last, in bit/s/Hz")

figure = Figure(figsize=(8, 3.6), layout="constrained")
area, curve = figure.subplots(1, 2)
area.scatter(*held_out[0].flatten(0, 1).T, s=2, color="0.7", label="Users")
area.plot(*torch.stack(path).unbind(-1), color="black", lw=1)
area.scatter(*path[-1].T, marker="^", color="#D55E00", zorder=3, label="APs at last")
area.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
area.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
curve.plot(values, color="black")
curve.set(xlabel="Step", ylabel="Mean secrecy sum (bit/s/Hz)")
plot = Path("out/move-the-aps/move-the-aps.png")
plot.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(plot, dpi=150)
print(f"plot: {plot}")
