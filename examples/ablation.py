"""An ablation table: what the learner is worth to a drone that hovers in a wind."""

from pathlib import Path

import numpy as np

import cfswarm

MISSION = Path(__file__).parent.parent / "missions" / "first_flight.yaml"


def metrics(log: cfswarm.FlightLog) -> dict[str, float]:
    drift = np.linalg.norm((log.true_position - log.goal)[..., :2], axis=2)
    return {"drift_cm": 100 * np.sqrt(np.nanmean(drift**2))}


table = cfswarm.compare(
    cfswarm.load_mission(MISSION, ["sim.wind=1", "steps.1.hold=1"]),
    {"GP": {}, "no learning": {"learner": "none"}},
    runs=3,  # for a paper, take 20 or more, and leave out `workers` to use every core
    workers=1,
    metrics=metrics,
)
print(table)
print(table.to_latex())
