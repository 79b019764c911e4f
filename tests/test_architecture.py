"""Imports run one way, also those inside functions and those for type checkers."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.shared_data import ROOT

LAYERS = [  # each may import those before it
    "version", "moved", "errors", "status", "tuning", "support", "plots", "model", "transforms", "starts", "results",
    "solvers", "learned", "planning", "engines", "strategies", "driver", "api", "ris", "least_power", "channels",
    "files", "ergodic", "channel_sets", "sweeps", "__init__", "cli", "__main__",
]  # fmt: skip
PATHS = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("seclm_torch/**/*.py")}


def imported_by(module):
    names = []
    for node in ast.walk(ast.parse(PATHS[module].read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names += [f"{home}.{alias.name}" if file_of(f"{home}.{alias.name}") else home for alias in node.names]
    return set(filter(None, map(file_of, names)))


def file_of(name):
    return next((each for each in (name, f"{name}.__init__") if each in PATHS), None)


def test_no_modules_import_each_other():
    assert len(list(TopologicalSorter({module: imported_by(module) for module in PATHS}).static_order())) == len(PATHS)


def test_folders_import_only_lower_layers():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    assert not [(module, other) for module in PATHS for other in imported_by(module) if layer(other) > layer(module)]


def test_the_kernel_language_stands_alone():
    inside = [module for module in PATHS if ".language." in module]
    assert inside and all(other in inside for module in inside for other in imported_by(module))


def test_modules_share_a_name_only_if_they_share_a_job():
    """An engine's twin of a module, a surface's counterpart of one, and each folder's protocol or engine."""
    homes = defaultdict(list)
    for module in PATHS:
        is_twin = module.startswith(("seclm_torch.engines.fused.", "seclm_torch.engines.gpu.", "seclm_torch.ris."))
        homes[module.rpartition(".")[2]] += [] if is_twin else [module]
    assert {name for name, modules in homes.items() if len(modules) > 1} == {"__init__", "protocol"}
