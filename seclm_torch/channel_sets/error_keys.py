"""The flags and sweep keys that go with `uncertainty`, and the arrays that describe errors. It imports no torch."""

HOPS = {"tx_": "H_tx", "rx_": "H_rx", "eavesdropper_rx_": "eavesdroppers_rx"}  # by the prefixes of their errors
PREFIXES = {"": "H", "eavesdropper_": "eavesdroppers"} | HOPS
VARIANCES = {f"{prefix}variance": channel for prefix, channel in PREFIXES.items()}  # and the channel of each
HOP_COVARIANCES = tuple(f"{prefix}covariance" for prefix in HOPS)  # only a scenario and its files have these
COVARIANCES = {"covariance": "H", "eavesdropper_covariance": "eavesdroppers"}
# The fields of `Channels.joint_errors`, each stored under JOINT and its name, with their layouts.
JOINT = "joint_"
JOINT_LAYOUTS = {
    prefix + name: layout
    for prefix in ("", "eavesdropper_")
    for name, layout in {"factor": "bklmnn", "weights": "bklmnn", "pilot_index": "bk", "amplitude": "bk"}.items()
}
ERROR_KEYS = {
    "variance": "of the error on each entry of H: a number, a variable in its file, or FILE[:VARIABLE]",
    "variance_layout": "that array's axes, if not those of H; any may be missing",
    "covariance": "in its place, of each user's error at each AP, as the cell-free book's C: a variable or a file",
    "covariance_layout": "that array's axes, from b, k, l and n twice; nnlk beside the cell-free book's channels",
    "covariance_conjugate": "conjugate it: it is E[e^T conj(e)] of a row e of y = Hx, not E[e^H e]",
    "eavesdropper_variance": "the same for the eavesdroppers' channels",
    "eavesdropper_variance_layout": "that array's axes",
    "eavesdropper_covariance": "the same for the eavesdroppers' channels",
    "eavesdropper_covariance_layout": "that array's axes",
    "eavesdropper_covariance_conjugate": "conjugate it",
    "tx_variance": "the same as the variance, for the hop from the APs to a surface",
    "tx_variance_layout": "that array's axes",
    "rx_variance": "the same for the hop from a surface to the users",
    "rx_variance_layout": "that array's axes",
    "eavesdropper_rx_variance": "the same for the hop from a surface to the eavesdroppers",
    "eavesdropper_rx_variance_layout": "that array's axes",
    "draws": "of the errors, which the reported rates average; 1000 by default",
    "design_draws": "other draws, which the design averages; 128 or more by default",
    "draw_seed": "of all draws; 0 by default",
}
