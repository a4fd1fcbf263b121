"""Internal: other programs' files."""
