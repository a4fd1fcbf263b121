"""Internal: the backend interface, and the backend that flies real drones."""
