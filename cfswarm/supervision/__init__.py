"""Internal: preflight checks and the failsafe state machine. No I/O, no clock."""
