"""Stream a goal to one drone and a velocity to another, 20 times a second."""

import math
from pathlib import Path

import cfswarm

LAB = Path(__file__).parent.parent / "missions" / "lab.yaml"

with cfswarm.Swarm(LAB, backend="sim") as swarm:
    swarm.takeoff(1.0, drones=["cf1", "cf2"])
    start = swarm.time
    while (t := swarm.time - start) < 6:
        swarm.set_goal({"cf1": (0.3 + math.cos(0.7 * t), math.sin(0.7 * t), 1.0)})
        # cf2 chases cf1, and the filter keeps it off.
        swarm.set_velocity({"cf2": swarm.positions[0] - swarm.positions[1]})
        swarm.sleep(0.05)

print(swarm.summary.outcome, f"closest pair {swarm.summary.min_separation:.2f} separations")
