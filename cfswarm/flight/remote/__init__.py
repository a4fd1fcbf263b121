"""Internal: watching and commanding a flight from another process."""
