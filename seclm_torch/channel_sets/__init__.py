"""Channels from files or a scenario, with their levels: what the command, sweeps and training work on."""
