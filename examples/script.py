"""Script a swarm step by step. With `backend="crazyflie"` the same lines fly real drones."""

from pathlib import Path

import cfswarm

MISSION = Path(__file__).parent.parent / "missions" / "exchange.yaml"

with cfswarm.Swarm(MISSION, backend="sim") as swarm:
    swarm.takeoff(0.8)
    swarm.go_to({"cf1": (0.0, 0.0, 1.5)})
    swarm.step({"formation": {"shape": "line", "center": [0, 0, 1]}})
    print(swarm.positions.round(2))
    swarm.land()

print(swarm.summary.outcome, swarm.summary.log)
