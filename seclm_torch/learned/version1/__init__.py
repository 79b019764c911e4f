"""The network of format version 1, kept so that its checkpoints still run and train. It is slow and has no kernel."""
