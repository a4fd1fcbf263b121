"""A barrier that keeps a chain of drones in range of each other, while the first flies off."""

from pathlib import Path

import numpy as np

import cfswarm

MISSION = Path(__file__).parent.parent / "missions" / "exchange.yaml"
RANGE = 1.8  # m


def connected(position: np.ndarray) -> np.ndarray:
    """One value for each link of the chain. The filter keeps each at or above zero."""
    return RANGE - np.linalg.norm(position[:-1] - position[1:], axis=1)


if __name__ == "__main__":
    with cfswarm.Swarm(MISSION, barriers=[connected]) as swarm:
        swarm.takeoff(1.0)
        for _ in range(20):
            swarm.set_velocity({"cf1": (0.5, -0.5, 0)})
            swarm.sleep(0.1)
    print(swarm.summary.outcome, f"least slack {swarm.summary.barriers['connected']:.2f} m")
