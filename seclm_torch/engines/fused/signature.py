"""The kernel's arguments, in order. Arrays are contiguous, with one row per instance."""

from ...model.constraints import BUILT_IN

LEVELS = tuple(kind.option for kind in BUILT_IN)
MEMORY = ("problems", "jobs")  # 64-byte aligned scratch beside the work area: per block, and per block and start
CHANNELS = ("H", "sample", "variance", "covariance", "serves", "normals", "hops", "factors")
LIMITS = ("power", "listed", "total_shares", "prices")
STARTS = ("given_starts", "views", "layer_weights", "first_states", "kicks")
UTILITY = ("leakage_weight",)  # the fields of `Utility` that are one number
RATES = ("intended", "leakage", "secrecy", "pair_leakage", "secrecy_sum")
MULTIPLIER_RESULTS = tuple(f"{name}_multipliers" for name in ("power", "rate", *LEVELS))
RESULTS = ("beamformers", "artificial_noise", "combiners", *RATES, "objective", "iterations", "status")
# A kernel for a whole solve reads these options [B, .] where they lie, in double and with any strides.
STRIDES = {name: (f"{name}_row_stride", f"{name}_stride") for name in ("noise", "power", "weights", *LEVELS)}
# These arrays may hold a whole batch, of which another argument lists the chunk's rows; the rest hold just the chunk.
ROWS = {"H": "H_rows", **dict.fromkeys((*RESULTS, *MULTIPLIER_RESULTS), "rows")}
_COUNTS = ("count", "starts", "found", "history_length", "view_count", "kept", "moves", "layers", "proposals")
ARGUMENTS = {
    **dict.fromkeys((*MEMORY, *CHANNELS, *LIMITS, *STARTS, *STRIDES, *ROWS, *ROWS.values()), "pointer"),
    **dict.fromkeys(("job_state", "history", "profile", "stop"), "pointer"),
    **dict.fromkeys(
        (
            *_COUNTS,
            "fairness",
            "upper_limits",
            "streams",
            "sends_noise",
            *(stride for pair in STRIDES.values() for stride in pair),
        ),
        "index",
    ),
    **dict.fromkeys(("max_iterations", "tolerance", "patience", *UTILITY), "real"),
}
# A job is one start of one instance. Its state has these columns; the multipliers are many, and start as the prices.
VALUE, START_RATE, ITERATIONS, STATUS, MULTIPLIERS = range(5)
