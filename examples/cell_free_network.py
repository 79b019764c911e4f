"""The CDF of users' secrecy rates in a cell-free network: all APs against clusters, beside ZF and RZF.

100 APs of 4 antennas and 200 mW each serve 40 users, as in the running example of Demir, Bjornson and Sanguinetti's
book, with channels known exactly. Needs the `plot` extra. Run it with `python examples/cell_free_network.py [DROPS]`.
"""

import sys
from pathlib import Path

import torch
from matplotlib.figure import Figure

import seclm_torch as seclm

drops = int(sys.argv[1]) if len(sys.argv) > 1 else 50
network = seclm.Scenario.cell_free_book(pilots=None)
H = network.sample(drops).H
limits = {"noise": network.noise, "ap_power": 0.2, "ap_antennas": network.ap_antennas}
clusters = {"all APs": (None, "-"), "8 APs per user": (seclm.strongest_aps(H, 8, network.ap_antennas), "--")}
methods = {"quasi-newton": ("Quasi-Newton", "black", 4), "zf": ("ZF", "#44AA99", 2.4), "rzf": ("RZF", "#D55E00", 1)}

figure = Figure(figsize=(7.5, 4), layout="constrained")
axes = figure.subplots()
for cluster, (serving, line) in clusters.items():
    for method, (name, colour, width) in methods.items():
        rates = seclm.solve(H, method=method, serving=serving, **limits).rates.secrecy.flatten().sort().values
        axes.plot(rates, torch.linspace(0, 1, len(rates)), line, color=colour, lw=width, label=f"{name}, {cluster}")
        print(
            f"{name:12}  {cluster:14}  mean {rates.mean():5.2f}  5th percentile {rates.quantile(0.05):5.2f}  bit/s/Hz"
        )

axes.set(xlabel="Secrecy rate per user (bit/s/Hz)", ylabel="Share of users", ylim=(0, 1))
axes.grid(color="0.9")
figure.legend(loc="outside right center", frameon=False)
plot = Path("out/cell-free-network/cell-free-network.png")
plot.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(plot, dpi=150)
print(f"plot: {plot}")
