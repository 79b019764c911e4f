"""Imperfect transmitters: each antenna adds noise in proportion to its own power, which every receiver hears."""

import torch

import seclm_torch as seclm

EVM = 0.1  # the error vector magnitude: the distortion's amplitude over the signal's
H = seclm.Scenario().sample(8, snr_db=25).H


def secrecy_with_distortion(H, V):
    amplitudes = EVM * torch.linalg.vector_norm(V, dim=(1, 3))  # [B, N]
    return seclm.rates(H, V, artificial_noise=torch.diag_embed(amplitudes).to(V.dtype)).secrecy_sum


aware = seclm.solve(H, objective=lambda d: secrecy_with_distortion(d.data["H"], d.beamformers), data={"H": H})
for name, solution in (("blind", seclm.solve(H)), ("aware", aware)):
    print(f"{name}: {secrecy_with_distortion(H, solution.beamformers).mean():.2f} bit/s/Hz")
