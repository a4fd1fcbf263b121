"""Internal: faults in flight, and the action that each asks for."""
