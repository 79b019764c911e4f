"""What will run: the solver and its starts, and each instance's precision."""
