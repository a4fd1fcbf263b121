"""Internal: from steps to references, and whether those can be flown."""
