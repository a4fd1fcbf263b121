"""Internal: a flight as a Python script sees it, in the script's process or in its own."""
