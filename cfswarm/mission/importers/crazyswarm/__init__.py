"""Internal: Crazyswarm 1 and 2 fleets."""
