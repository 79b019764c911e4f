"""Channel files in, result files out. Importing this package doesn't import torch."""

from .reader import open_channels, read_channels

__all__ = ["open_channels", "read_channels"]
