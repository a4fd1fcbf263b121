"""Internal: the commands that work on flight logs."""
