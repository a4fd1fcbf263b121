"""Internal: the pure step that turns observations into setpoints."""
