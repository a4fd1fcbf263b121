"""Internal: the commands that set up and look after a lab."""
