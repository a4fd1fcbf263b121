"""Internal: variants of a mission, flown on the same seeds."""
