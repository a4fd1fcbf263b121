"""Internal: the loop that runs the step against a backend, and its operator."""
