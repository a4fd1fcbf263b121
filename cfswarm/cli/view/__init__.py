"""Internal: the 3D view."""
