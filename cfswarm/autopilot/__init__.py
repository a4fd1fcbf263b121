"""Internal: each drone's timeline, take-off and landing, and the step. No I/O, no clock."""
