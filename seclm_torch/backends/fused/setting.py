"""What a kernel for a whole solve needs beside the channels and the results. Plain calls work it out once."""

from dataclasses import dataclass
from typing import Any

import torch

from ...model.inputs import Inputs
from ...planning.plan import Plan
from ...planning.workload import check_workload
from ...support.remembering import remembered
from .launch import address, settings
from .scope import shape_of, work_bytes
from .shape import Shape
from .signature import STRIDES


@dataclass(frozen=True)
class Setting:
    shape: Shape
    described: str  # for a refusal
    work_bytes: int  # per thread
    instance_bytes: int
    instance_work: int  # at most: jobs x iterations x rows x dimensions
    arguments: dict[str, Any]
    held: list[object]  # whatever an address among the arguments points into


@remembered
def setting_of(inputs: Inputs, plan: Plan, dtype: torch.dtype, vector_bits: int) -> Setting:
    check_workload(inputs, plan)
    shape, options = shape_of(inputs, plan, dtype, vector_bits), vars(inputs) | vars(inputs.utility)
    arguments, held = settings(shape, plan.solver, inputs.utility, plan.effort, plan.found), list[object]()
    for name, (row_stride, stride) in STRIDES.items():
        if options[name] is not None:
            held.append(option := options[name].to(torch.float64).resolve_neg())
            arguments[name], (arguments[row_stride], arguments[stride]) = option.data_ptr(), option.stride()
    if plan.proposals:
        held.append(network := plan.proposals.arrays(dtype.to_real()))
        arguments |= {name: address(array) for name, array in network.items()}
        arguments |= {"layers": len(network["layer_weights"]), "proposals": plan.proposals.count}
    described = f"the fused back end with K, M, N = {list(inputs.H.shape[1:])} (try backend 'torch')"
    steps = plan.starts * (1 + plan.solver._most_steps) + (plan.proposals.passes if plan.proposals else 0)
    work = steps * shape.rows * shape.transmit * shape.fold**2
    return Setting(shape, described, work_bytes(shape), _instance_bytes(shape, plan), work, arguments, held)


def _instance_bytes(shape: Shape, plan: Plan) -> int:
    """A generous estimate of what a chunk holds per instance, the making of its starts included."""
    full, reduced = max(shape.rows, shape.columns) * shape.transmit, max(shape.rows, shape.columns) * shape.dimensions
    entries = full + reduced + plan.starts * reduced + shape.reads_starts * 10 * plan.starts * full
    if shape.start == "given" and plan.proposals:
        entries += plan.proposals.instance_bytes(shape.users, shape.antennas, shape.transmit) // 8
    return shape.bits // 8 * (2 * entries + plan.history * plan.starts * (plan.solver._most_steps + 1))
