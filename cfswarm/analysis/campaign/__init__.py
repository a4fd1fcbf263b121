"""Internal: many randomised simulated flights."""
