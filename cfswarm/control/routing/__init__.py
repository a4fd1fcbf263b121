"""Internal: routes among the obstacles, and turns at the narrow places."""
