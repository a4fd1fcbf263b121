"""Internal: each drone's state, from poses and the setpoints that were sent."""
