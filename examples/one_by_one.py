"""Command drones one by one, while the others fly or stay on the floor."""

from pathlib import Path

import cfswarm

LAB = Path(__file__).parent.parent / "missions" / "lab.yaml"

with cfswarm.Swarm(LAB, backend="sim") as swarm:
    swarm.takeoff(0.8, drones=["cf1"])
    crossing = swarm.go_to({"cf1": (0, -0.5, 1)}, wait=False)
    swarm.takeoff(1.0, drones=["cf2", "cf3"])
    crossing.wait()
    swarm.land(drones=["cf1"])

print(swarm.summary.outcome)
