"""Long-running measurements. `make bench` runs the performance ones."""
