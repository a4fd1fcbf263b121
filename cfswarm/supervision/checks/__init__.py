"""Internal: the preflight checks of a lab at rest."""
