"""Internal: the nominal controller."""
