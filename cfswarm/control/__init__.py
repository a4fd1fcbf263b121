"""Internal: estimation, navigation, learning and the safety filter. No I/O, no clock."""
