"""Internal: the proof, at lift-off, that a drone's link and its pose belong together."""
