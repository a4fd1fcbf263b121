"""Internal: finds and follows the drones in motion capture's unlabelled cloud of markers."""
