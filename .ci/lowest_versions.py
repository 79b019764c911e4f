"""Prints pip constraints that hold each dependency at the minimum that pyproject.toml declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + [each for extra in extras.values() for each in extra]:
    # constraints.txt pins torch, whose older releases come with gigabytes of CUDA.
    if (found := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)) and found[1] != "torch":
        print(f"{found[1]}=={found[2]}")
