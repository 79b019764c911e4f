"""The flags and sweep keys that go with `uncertainty`. It imports no torch."""

VARIANCES = {"variance": "H", "eavesdropper_variance": "eavesdroppers"}  # and the channel of each
ERROR_KEYS = {
    "variance": "of the error on each entry of H: a number, or a variable in its file",
    "variance_layout": "that variable's axes, if not those of H; any may be missing",
    "eavesdropper_variance": "the same for the eavesdroppers' channels",
    "eavesdropper_variance_layout": "that variable's axes",
    "draws": "of the errors, which the reported rates average; 1000 by default",
    "design_draws": "other draws, which the design averages; 128 or more by default",
    "draw_seed": "of all draws; 0 by default",
}
