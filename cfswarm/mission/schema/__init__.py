"""Internal: what a mission, a lab and an airframe may hold."""
