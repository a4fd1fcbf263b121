"""Internal: the HTML report of one or more logs."""
