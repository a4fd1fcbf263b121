"""Internal: the link process, which streams setpoints to the drones, and its standby."""
