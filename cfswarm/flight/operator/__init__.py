"""Internal: commands from the terminal and from signals."""
