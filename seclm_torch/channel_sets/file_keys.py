"""The keys of a sweep's [file] tables. It imports no torch."""

from ..files.location import OWN_KEYS, SHARED_KEYS
from ..model.options import Domain
from .set_options import ARRAY_AXES, RECEIVER_AXES, SET_OPTIONS

TABLE_OPTIONS = tuple(name for name, option in SET_OPTIONS.items() if option.per)  # that a variable or a file may give
# The key of the layout of each option that may come from a file.
LAYOUT_KEYS = {
    name: f"{name}_layout" for name, option in SET_OPTIONS.items() if option.per or option.domain is Domain.MASK
}
_ARRAY_KEYS = ("path", *OWN_KEYS)
_OTHER_ARRAYS = tuple(ARRAY_AXES)[1:]
FILE_TABLES = {
    "file": (*_ARRAY_KEYS, *SHARED_KEYS, "no_direct", *_OTHER_ARRAYS, *TABLE_OPTIONS, *LAYOUT_KEYS.values()),
    **{f"file.{array}": _ARRAY_KEYS for array in _OTHER_ARRAYS},
    **{f"file.{array}": tuple(key for key in _ARRAY_KEYS if key != "gains") for array in RECEIVER_AXES},
}
