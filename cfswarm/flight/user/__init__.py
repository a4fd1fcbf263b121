"""Internal: runs a user's controller, barriers and learner, so that none can hold up a flight."""
