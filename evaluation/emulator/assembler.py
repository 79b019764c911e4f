"""NVIDIA's ptxas, which compiles PTX as the driver does, and needs no GPU."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

ARCHITECTURES = ("sm_75", "sm_80", "sm_89", "sm_90")


def ptxas() -> str | None:
    return shutil.which("ptxas") or in_toolkit("bin/ptxas")


def in_toolkit(name: str) -> str | None:
    """The path of a file of the CUDA toolkit, if that is installed."""
    homes = [*map(Path, filter(None, [os.environ.get("CUDA_HOME")])), *sorted(Path("/usr/local").glob("cuda*"))]
    return next((str(home / name) for home in homes if (home / name).exists()), None)


def resources(ptx: str, architecture: str, *flags: str) -> dict[str, tuple[int, int]]:
    """A thread's registers and bytes of local memory, for each entry. It raises if ptxas refuses the text."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "kernel.ptx").write_text(ptx)
        command = [str(ptxas()), "--verbose", "--gpu-name", architecture, *flags, "kernel.ptx"]
        ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(f"ptxas refuses the kernel for {architecture}: {ended.stderr[-500:]}")
    pattern = r"entry function '(\w+)'.*?Used (\d+) registers(?:[^\n]*?(\d+) bytes cumulative stack)?"
    found = re.findall(pattern, ended.stderr, re.DOTALL)
    return {entry: (int(registers), int(stack or 0)) for entry, registers, stack in found}
