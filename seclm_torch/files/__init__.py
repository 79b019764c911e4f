"""Channel files in, result files out. Importing this package doesn't import torch."""

from .reader import open_channels, read_channels
from .result_files import load_result, save_result

__all__ = ["load_result", "open_channels", "read_channels", "save_result"]
