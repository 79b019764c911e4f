"""The kernel's arguments, in order. Arrays are contiguous, with one row per instance."""

MEMORY = ("work", "problems", "jobs")  # 64-byte aligned scratch: in all, per block, and per block and start
INPUTS = (
    "H",
    "noise",
    "power",
    "weights",
    "min_rate",
    "duals",
    "listed",
    "total_shares",
    "sample",
    "variance",
    "hops",
    "factors",
    "given_starts",
    "views",
    "layer_weights",
    "first_states",
    "kicks",
)
UTILITY = ("leakage_weight",)  # the fields of `Utility` that are one number
RATES = ("intended", "leakage", "secrecy", "pair_leakage", "secrecy_sum")
RESULTS = ("beamformers", "artificial_noise", "combiners", *RATES, "objective", "iterations", "status")
# A kernel for a whole solve reads these options [B, .] where they lie, in double and with any strides.
STRIDES = {name: (f"{name}_row_stride", f"{name}_stride") for name in ("noise", "power", "weights", "min_rate")}
# These arrays may hold a whole batch, of which another argument lists the chunk's rows; the rest hold just the chunk.
ROWS = {"H": "H_rows", **dict.fromkeys(RESULTS, "rows")}
ARGUMENTS = {
    **dict.fromkeys((*MEMORY, *INPUTS, *RESULTS, *ROWS.values(), "ledger", "history", "profile", "stop"), "pointer"),
    **dict.fromkeys(
        ("count", "starts", "found", "history_length", "view_count", "kept", "moves", "layers", "proposals"), "index"
    ),
    **{stride: "index" for pair in STRIDES.values() for stride in pair},
    **dict.fromkeys(("max_iterations", "tolerance", "first_tau", "patience", *UTILITY), "real"),
}
VALUE, START_RATE, ITERATIONS, STATUS = LEDGER = range(4)  # what is kept of each job: the columns of "ledger"
