"""Internal: reports, identification and campaigns."""
