"""Trains the learned start without labels: `python -m training`."""
