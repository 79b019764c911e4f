"""The sweeps behind the figures. All share a seed, so instance i is the same channel for every method."""

from typing import Any

Config = dict[str, Any]

METHODS: dict[str, Config] = {
    "quasi-newton": {},
    "fp-ccp": {"method": "fp-ccp"},
    "fp-ccp-cdm": {"method": "fp-ccp-cdm"},
    "srm": {"method": "srm"},
    # Run far past the default tolerance, so that no gain over it is owed to slow convergence.
    "sum-rate": {"leakage_weight": 0, "tolerance": 1e-6, "max_iterations": 1000},
    "learned": {"init": "learned", "max_iterations": 0},
    "mmse": {"method": "mmse"},
}
SDP: Config = {"method": "sdp", "chunk": 1}
COLLINEAR = {"cluster_radius": 5.0, "user_correlation": 0.99}
ALTERNATING = ("fp-ccp", "fp-ccp-cdm", "srm")
CYCLES = 20
APS = 4
COST_SNR_DB = 15
TIMED_CHUNKS = 4
FIXED_STEPS = 3  # outer iterations of the runs that time one iteration
FULL_SPACE = "full-space "  # leads the names of those runs


def snr(quick: bool) -> Config:
    sdp = SDP | {"instances": 3 if quick else 64, "grid": {"snr_db": range(-10, 31, 20 if quick else 10)}}
    grid = {"snr_db": range(-10, 31, 10 if quick else 5)}
    return {"instances": 32 if quick else 512, "grid": grid, "variants": METHODS | {"sdp": sdp}}


def collinear(quick: bool) -> Config:
    variants = {name: METHODS[name] for name in ("quasi-newton", "fp-ccp", "srm", "sum-rate", "mmse")}
    grid = {"snr_db": range(-10, 31, 10 if quick else 5)}
    return {"instances": 32 if quick else 512, "scenario": COLLINEAR, "grid": grid, "variants": variants}


def tradeoff(quick: bool) -> Config:
    return {
        "instances": 64 if quick else 16384,
        "snr_db": 15,
        "grid": {"leakage_weight": [0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2]},
        "variants": {"paper": {}, "collinear": {"scenario": COLLINEAR}},
    }


def surface(quick: bool) -> Config:
    alternating = {name: {"method": name, "max_iterations": 6 if quick else CYCLES} for name in ALTERNATING}
    return {
        "instances": 4 if quick else 128,
        "history": True,
        "scenario": {"surface": True},
        "grid": {"snr_db": [0, 15], "scenario.ap_antennas": [1, 2, 8]},
        "variants": alternating | {"joint": {}},
    }


def cost(quick: bool) -> Config:
    """Each point runs in several chunks: the first warms up, and the others are the samples of its time."""

    def timed(chunk: int, antennas: list[int]) -> Config:
        grid = {"scenario.ap_antennas": [count // APS for count in antennas]}
        return {"chunk": chunk, "instances": chunk * TIMED_CHUNKS, "grid": grid}

    sizes, batch = ([4, 8], 8) if quick else ([4, 8, 16, 64, 256], 128)
    methods = {"fused": {"backend": "fused"}, **METHODS, "quasi-newton": {"backend": "torch"}}
    variants = {name: method | timed(batch, sizes) for name, method in methods.items() if name != "sum-rate"}
    variants["sdp"] = SDP | (timed(1, [8]) if quick else timed(3, [4, 8, 64]))
    fixed = {"max_iterations": FIXED_STEPS, "tolerance": 0}
    for name in ("fp-ccp", "fp-ccp-cdm"):
        full_space = timed(8, [8, 32, 64] if quick else [4, 8, 16, 32, 64, 128, 256, 512]) | {
            "settings": {"reduce": False}
        }
        variants[FULL_SPACE + name] = METHODS[name] | fixed | full_space
    # The SDP always works in the row space of the channel, which is all of it only up to N = K M.
    variants[FULL_SPACE + "sdp"] = SDP | fixed | timed(1, [4, 8]) | {"settings": {"sum_rate_start": False}}
    return {"snr_db": COST_SNR_DB, "variants": variants}
