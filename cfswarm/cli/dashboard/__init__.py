"""Internal: the terminal dashboard."""
