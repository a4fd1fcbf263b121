"""Internal: the commands that check, fly and operate a mission."""
