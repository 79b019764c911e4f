"""The search for which streams to serve, a discrete choice that no local method revisits.

`backends/fused/search.py` and `backends/fused/walk.py` are its twins, and read their constants from here.
"""
