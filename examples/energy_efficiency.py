"""Secrecy energy efficiency: secret bits per joule, with the amplifiers' losses and the circuits' own power."""

import seclm_torch as seclm

BANDWIDTH, AMPLIFIER_EFFICIENCY, CIRCUIT_POWER = 20e6, 0.4, 0.5  # in Hz, as a share, and in W
H = seclm.Scenario().sample(8, snr_db=15).H  # a power of 1 W gives that SNR


def bits_per_joule(secrecy, power):
    return BANDWIDTH * secrecy.sum(1) / (power / AMPLIFIER_EFFICIENCY + CIRCUIT_POWER)


efficient = seclm.solve(H, objective=lambda design: bits_per_joule(design.intended - design.leakage, design.power))
for name, solution in (("most secrecy", seclm.solve(H)), ("most efficient", efficient)):
    efficiency = bits_per_joule(solution.rates.secrecy, solution.power).mean()
    print(f"{name}: {efficiency / 1e6:.1f} Mbit/J at {solution.power.mean():.2f} W")
