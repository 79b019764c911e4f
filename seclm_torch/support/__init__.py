"""What every other folder builds on: checks, size limits, units, tensor helpers, TOML and safe writes."""
