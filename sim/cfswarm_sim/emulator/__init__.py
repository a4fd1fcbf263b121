"""The simulated lab in real time, behind the protocols of real drones and cameras."""
