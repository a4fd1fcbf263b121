"""Internal: each drone's disturbance, learned with Gaussian processes."""
