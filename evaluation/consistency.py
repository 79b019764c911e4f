"""Does any answer of the library contradict another? A seeded survey of shapes, options and SNRs.

The first four properties must hold on every instance to 0.1%, and the others to 1% on 99.5% of the instances.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

import seclm_torch as seclm

CLOSED_FORMS = ("mmse", "rzf", "zf", "mrt")
STRICT = (
    "the default is no lower than a closed form",
    "rates that another call meets are not INFEASIBLE",
    "the least power is at most one that is enough",
    "proportional is at least max-min",
)
SNR_DB = (-20.0, 80.0)
NO_RATE = 1e-4  # of the highest intended rate: single precision doesn't resolve a secrecy rate below it


@dataclass(frozen=True)
class Case:
    H: Tensor  # [B, K, M, N], each instance at its own SNR
    snr_db: Tensor
    aps: int
    options: dict[str, Any]

    def solve(self, **more: Any) -> seclm.Solution:
        return seclm.solve(self.H, **self.options | more)

    def __str__(self) -> str:
        named = {
            name: list(value.shape[1:]) if torch.is_tensor(value) else value for name, value in self.options.items()
        }
        return f"K, M, N = {list(self.H.shape[1:])}, {named}"


def draw_case(seed: int, count: int, backend: str) -> Case:
    random = np.random.default_rng(seed)
    users, antennas, aps, ap_antennas = (int(random.choice(each)) for each in ((2, 3, 4), (1, 1, 2), (2, 4, 9), (1, 2)))
    outsiders = int(random.random() < 0.35)
    scenario = seclm.Scenario(
        users=users, user_antennas=antennas, aps=aps, ap_antennas=ap_antennas, eavesdroppers=outsiders
    )
    channels, snr_db = scenario.sample(count, snr_db=0, seed=seed), torch.from_numpy(random.uniform(*SNR_DB, count))
    gain = (10 ** (snr_db / 20)).float()[:, None, None, None]
    options: dict[str, Any] = {"backend": backend}
    if channels.eavesdroppers is not None:
        options["eavesdroppers"] = channels.eavesdroppers * gain
    if random.random() < 0.5:
        options |= {"ap_power": 1 / aps, "ap_antennas": ap_antennas}
    return Case(channels.H * gain, snr_db, aps, options)


def ratios(case: Case) -> Iterator[tuple[str, Tensor]]:
    """Each property with [B] what a call got over what another shows that it can get. 1 or more is right."""
    plain, level, fair = (case.solve(fairness=kind) for kind in ("sum", "max-min", "proportional"))
    floor = NO_RATE * plain.rates.intended.amax(1)

    def over(found: Tensor, known: Tensor) -> Tensor:
        return torch.where(known > floor, found / known, 1)

    def meets(rates: Tensor) -> seclm.Solution:
        return case.solve(min_rate=rates * (rates > floor[:, None]))

    for solution, kind in ((plain, "sum"), (level, "max-min"), (fair, "proportional")):
        best = torch.stack([case.solve(method=name, fairness=kind, backend="torch").objective for name in CLOSED_FORMS])
        yield STRICT[0], over(solution.objective, best.amax(0))
    for known in (plain, level, case.solve(method="zf", backend="torch")):
        yield STRICT[1], (meets(0.999 * known.rates.secrecy).status != seclm.Status.INFEASIBLE).float()
    wanted = 0.95 * plain.rates.secrecy
    least = seclm.minimise_power(case.H, wanted * (wanted > floor[:, None]), **case.options)
    yield (
        STRICT[2],
        torch.where(least.status == seclm.Status.INFEASIBLE, 0, plain.power / least.objective).nan_to_num(1),
    )
    yield STRICT[3], over(fair.objective, level.objective)

    more = {"ap_power": 2 * case.options["ap_power"]} if "ap_power" in case.options else {"power": 2.0}
    yield "more power is no worse", over(case.solve(**more).objective, plain.objective)
    ap_antennas = case.H.shape[3] // case.aps
    nearest = {"serving": seclm.strongest_aps(case.H, case.aps // 2, ap_antennas), "ap_antennas": ap_antennas}
    yield "more serving APs are no worse", over(plain.objective, case.solve(**nearest).objective)
    yield "allowed noise is no worse", over(case.solve(artificial_noise=True).objective, plain.objective)
    yield "a weaker adversary is no worse", over(plain.objective, case.solve(adversary="cancelling").objective)
    tight, loose = (meets(share * level.rates.secrecy) for share in (0.8, 0.4))
    yield "a looser minimum is no worse", over(loose.objective, tight.objective)


def survey(seeds: range, count: int, backends: tuple[str, ...], verbose: bool = False) -> dict[str, Tensor]:
    """Each property's ratios over all cases."""
    found = defaultdict(list)
    for seed in seeds:
        for backend in backends:
            case = draw_case(seed, count, backend)
            for name, ratio in ratios(case):
                found[name].append(ratio)
                if verbose and (wrong := ratio < least_ratio(name)).any():
                    where = ", ".join(
                        f"{r:.3f} at {s:.0f} dB" for r, s in zip(ratio[wrong], case.snr_db[wrong], strict=True)
                    )
                    print(f"seed {seed}, {case}: {name}: {where}", flush=True)
    return {name: torch.cat(each) for name, each in found.items()}


def least_ratio(name: str) -> float:
    return 0.999 if name in STRICT else 0.99


def holds(name: str, ratio: Tensor) -> bool:
    return bool((ratio >= least_ratio(name)).float().mean() >= (1 if name in STRICT else 0.995))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", type=int, default=24, help="how many shapes and sets of options to draw")
    parser.add_argument("--count", type=int, default=32, help="instances of each")
    parser.add_argument("--backends", nargs="+", default=["fused", "torch"], choices=["fused", "torch"])


def run(args: argparse.Namespace) -> None:
    found = survey(range(args.cases), args.count, tuple(args.backends), verbose=True)
    for name, ratio in found.items():
        wrong = int((ratio < least_ratio(name)).sum())
        print(f"{name}: {wrong} of {len(ratio)} are below {least_ratio(name)}, the lowest at {ratio.min():.4f}")
    if failed := [name for name, ratio in found.items() if not holds(name, ratio)]:
        raise SystemExit(f"not held: {'; '.join(failed)}")
