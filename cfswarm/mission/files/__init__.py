"""Internal: reading and editing users' files."""
