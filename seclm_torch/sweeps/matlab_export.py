"""A sweep's tables as a .mat file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..files.writer import check_destination
from ..support.atomic import PathLike, atomic_write
from ..version import __version__
from .folder import Columns

FORMAT_VERSION = 1
_LONGEST_NAME = 63  # of a field in MATLAB


def write_mat(path: PathLike, tables: Mapping[str, Columns], instances: list[Columns]) -> None:
    """Each table becomes a struct of columns, and `instances` a cell array of such structs."""
    from scipy.io import savemat

    cells = np.empty((len(instances), 1), object)
    cells[:, 0] = [_struct(each) for each in instances]
    check_destination(path, [sum(column.nbytes for struct in cells[:, 0] for column in struct.values())])
    variables = {name: _struct(table) for name, table in tables.items()} | {"instances": cells}
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        header = {"export_version": float(FORMAT_VERSION), "seclm_torch": __version__}
        savemat(file, header | variables, oned_as="column", long_field_names=True)


def _struct(table: Columns) -> dict[str, Any]:
    """Text becomes a cell array. Counts become doubles, since MATLAB rounds any arithmetic with an integer."""
    return {
        re.sub(r"\W", "_", name, flags=re.ASCII)[:_LONGEST_NAME]: (
            column.astype(float) if column.dtype.kind in "iuf" else column
        )
        for name, column in table.items()
    }
