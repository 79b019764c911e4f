"""Where a method starts: formulas, a tabu search for the streams to serve, and a fixed point for networks."""
