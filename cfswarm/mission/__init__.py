"""Internal: mission, lab, airframe and trajectory files."""
