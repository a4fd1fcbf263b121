"""Internal: drones that fly on their own estimate of where they are. Nothing here loads cflib."""
