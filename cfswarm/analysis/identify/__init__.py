"""Internal: airframe constants from a recorded flight."""
