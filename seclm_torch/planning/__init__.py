"""What will run: the solver and its starts, each instance's precision, and the problem that it iterates on."""
