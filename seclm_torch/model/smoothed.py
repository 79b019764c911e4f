"""A smoothed utility at one design, with what steps and the preconditioner need of it."""

from dataclasses import dataclass

from .operations import Array, Number


@dataclass(frozen=True)
class Smoothed:
    value: Number
    on_intended: Array  # its derivative in each user's intended rate
    on_leakage: Array  # and minus that in the leakage
    curvatures: Array  # about minus its second derivative in each rate
    unsettled: Number  # what the exact value may lack while the multipliers are wrong
    on_received: Array = None  # its derivative in the power at each probe
    received_curvatures: Array = None  # the weight of that power in the preconditioner
    leakage_curvatures: Array = None  # the weight there of each of a user's leaks, beside `on_leakage`
    on_own_constraints: Array = None
