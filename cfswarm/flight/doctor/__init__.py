"""Internal: whether this machine is fit to be the ground station."""
