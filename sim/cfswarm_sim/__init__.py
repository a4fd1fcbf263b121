"""Internal: the simulated lab, in process and as network peers."""
