"""Internal: paths, from their files to polynomial pieces."""
