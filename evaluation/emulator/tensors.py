"""A second device, emulated on the CPU. As on a GPU, its tensors don't mix with the CPU's or become NumPy arrays."""

from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from ..measure import PrimitiveOperations

DEVICE = torch.device("meta")  # only its name: every build of torch knows it
aten = torch.ops.aten
_CROSSING = (aten.copy_, aten._to_copy)
_INDEXING = (aten.index, aten.index_put_, aten.index_put, aten._index_put_impl_)  # their indices may be on the CPU


class Remote(torch.Tensor):
    __torch_function__: Any = torch._C._disabled_torch_function_impl
    held: torch.Tensor

    def __new__(cls, held: torch.Tensor, device: torch.device = DEVICE) -> "Remote":
        layout: Any = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        with torch.inference_mode(False):  # it may be a view of an ordinary tensor
            self = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=device, **layout)
        torch._C._set_conj(self, held.is_conj())
        torch._C._set_neg(self, held.is_neg())
        self.held = held
        return self

    def numpy(self, *, force: bool = False) -> np.ndarray:
        assert force, "only a tensor on the CPU becomes an array"
        return self.cpu().numpy(force=True)

    def tolist(self) -> Any:
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, *call: Any, **options: Any) -> Any:
        return NotImplemented


class Operations(PrimitiveOperations):
    def run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        remote = any(isinstance(each, Remote) for each in tensors)
        if remote and func.overloadpacket not in _CROSSING:
            indexing = func.overloadpacket in _INDEXING
            checked = [args[0], *args[2:3]] if indexing else tensors
            assert all(isinstance(each, Remote) or not each.ndim for each in checked), f"{func} mixes devices"
        if kwargs.get("device") is not None:
            remote, kwargs["device"] = kwargs["device"] == DEVICE, torch.device("cpu")
        held_args, held_kwargs = tree_map(lambda x: x.held if isinstance(x, Remote) else x, (args, kwargs))
        result = func(*held_args, **held_kwargs)
        given = {id(getattr(each, "held", each)): each for each in tensors}

        def wrap(x: Any) -> Any:
            if not isinstance(x, torch.Tensor):
                return x
            return given[id(x)] if id(x) in given else Remote(x) if remote else x

        return tree_map(wrap, result)


class Literals(TorchFunctionMode):
    """`torch.tensor` makes its result out of sight of `Operations`."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return func(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        return func(*args, **kwargs)
