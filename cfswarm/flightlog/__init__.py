"""Internal: writing, reading, replaying and exporting flight logs."""
