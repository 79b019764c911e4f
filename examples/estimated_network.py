"""The README's figure: the users' secrecy rates on estimated channels, beside the P-MMSE precoder.

100 APs of 4 antennas and 200 mW each serve 40 users who share 10 pilots, in the clusters of the cell-free book. Every
design sees only the estimates, and is scored in each fading on the true channels. P-MMSE keeps the power limits on
average, and the others in every fading. Needs the `plot` extra.
Run it with `python examples/estimated_network.py [DROPS]`.
"""

import sys
from pathlib import Path

import torch
from matplotlib.figure import Figure

import seclm_torch as seclm

drops = int(sys.argv[1]) if len(sys.argv) > 1 else 12
network = seclm.Scenario.cell_free_book()
limits = {"noise": network.noise, "ap_power": 0.2, "ap_antennas": 4}
curves = {"seclm.solve": [], "The same, ignoring the errors": [], "P-MMSE": []}
robust, blind, textbook = curves.values()

for index in range(drops):
    drop = network.drops(1, first=index)[0]
    channels = drop.sample(2)
    for curve, uncertainty in ((robust, True), (blind, False)):
        solution = seclm.solve(
            channels, uncertainty=uncertainty, serving=drop.serving, fairness="proportional", **limits
        )
        curve.append(solution.rates.secrecy)
    precoder = seclm.Precoder.fit(drop.sample(100, first=2), "p-mmse", serving=drop.serving, ap_power=0.2)
    textbook.append(seclm.rates(channels.H, precoder(channels), network.noise).secrecy)

figure = Figure(figsize=(6.5, 2.8), layout="constrained")
axes = figure.subplots()
for (name, parts), colour, line in zip(curves.items(), ("black", "#D55E00", "#0072B2"), ("-", ":", "--"), strict=True):
    rates = torch.cat(parts).flatten()
    axes.ecdf(rates, color=colour, linestyle=line, label=name)
    print(f"{name:30}  mean {rates.mean():5.2f}  5th percentile {rates.quantile(0.05):5.2f}  bit/s/Hz")

axes.set(xlabel="Secrecy rate per user (bit/s/Hz)", ylabel="CDF", xlim=(0, 16))
axes.grid(color="0.9")
axes.legend(loc="lower right", fontsize="small")
plot = Path("out/estimated-network/estimated-network.png")
plot.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(plot, dpi=110)
print(f"plot: {plot}")
