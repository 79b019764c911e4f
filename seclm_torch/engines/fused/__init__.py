"""The fused CPU back end: the whole solve as one compiled kernel, with one instance per SIMD lane.

The kernel is written in Python against a small `language` that turns each operation
into LLVM vector instructions. It is compiled for one problem shape on first use, and cached on disk.
"""
