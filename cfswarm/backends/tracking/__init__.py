"""Internal: the motion-capture process and its sources."""
