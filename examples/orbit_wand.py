"""Light up, circle a tracked wand, and fade from green to red as it comes near."""

from pathlib import Path

import numpy as np

import cfswarm

WAND = Path(__file__).parents[1] / "missions" / "wand.yaml"

mission = cfswarm.load_mission(WAND, ["drones=[cf2, cf5]", "sim.bodies.wand.speed=0.3"])
with cfswarm.Swarm(mission, backend="sim") as swarm:
    swarm.light((0, 255, 0))
    swarm.takeoff(1.0)
    orbit = swarm.step({"orbit": {"body": "wand", "radius": 0.8, "duration": 5}}, wait=False)
    while not orbit.done:
        far = np.linalg.norm(swarm.positions - swarm.bodies["wand"], axis=1).clip(0, 2) / 2
        swarm.light({n: (255 * (1 - f), 255 * f, 0) for n, f in zip(swarm.names, far, strict=True)})
        swarm.sleep(0.1)
    swarm.set_param("ring.effect", 0)
print(swarm.summary.outcome)
