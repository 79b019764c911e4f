"""The devices that can't be used even where torch has them."""

from ..errors import InputError


def refuse_mps(what: str, device: object) -> None:
    """`device` is a torch device or its name."""
    if str(device).partition(":")[0] == "mps":
        raise InputError(f"{what}: Apple's mps lacks the double precision that rates need; use the CPU")
