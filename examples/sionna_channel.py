"""From a Sionna 3GPP urban-micro channel to secure beamformers, scored beside Sionna's RZF precoder.

Needs the `sionna` extra. Run it with `python examples/sionna_channel.py`.
"""

from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology, subcarrier_frequencies
from sionna.phy.channel.tr38901 import AntennaArray, UMi
from sionna.phy.mimo import rzf_precoding_matrix

import seclm_torch as seclm

DROPS, SUBCARRIERS, USERS, M, N = 16, 8, 4, 2, 16
CARRIER, SPACING = 3.5e9, 30e3  # Hz
POWER, NOISE = 1e-3, 1e-15  # watts per subcarrier: 0 dBm and -120 dBm

config.seed = 1
user_array = AntennaArray(1, M, "single", "V", "omni", CARRIER)
base_array = AntennaArray(2, N // 4, "dual", "cross", "38.901", CARRIER)
model = UMi(CARRIER, "low", user_array, base_array, "downlink")
model.set_topology(*gen_single_sector_topology(DROPS, USERS, "umi"))
gains, delays = model(num_time_samples=1, sampling_frequency=SPACING)
h = cir_to_ofdm_channel(subcarrier_frequencies(SUBCARRIERS, SPACING), gains, delays)

# [drop, rx, rx_ant, tx, tx_ant, time, subcarrier] -> [B, K, M, N]: each subcarrier is an instance with the whole POWER
H = seclm.read_channels(h, layout="sionna")
solution = seclm.solve(H, power=POWER, noise=NOISE)

# Sionna's precoder has one unit-norm column per stream: share the power equally, and group the columns by user.
streams = USERS * M
columns = rzf_precoding_matrix(H.flatten(-3, -2) * (POWER / NOISE) ** 0.5, alpha=streams, precision="double")
rzf = (POWER / streams) ** 0.5 * columns.unflatten(-1, (USERS, M)).movedim(-2, -3)

for name, rates in {"Sionna RZF": seclm.rates(H, rzf, NOISE), "seclm": solution.rates}.items():
    secrecy, intended = rates.secrecy.sum(-1).mean(), rates.intended.sum(-1).mean()
    print(f"{name:10}  secrecy sum {secrecy:6.2f}  intended sum {intended:6.2f}  bit/s/Hz")
