"""Whole flights with `radio.on_link_loss: land`. The benchmark flies many more."""

import numpy as np
import pytest
from support.cases import first, half_of
from support.flights import exchange, faults_of, flown

from benchmarks import link_loss
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import mission_from_dict

TRACKING = {
    "body": {},
    "lighthouse": {"tracking": "onboard"},
    "one marker": {"tracking": "markers", "markers": [[0, 0, 0.02]]},
}


def alone(*steps, tracking="body", drone=None, **sim):
    return mission_from_dict(
        {
            "arena": {"min": [-2, -2, 0], "max": [2, 2, 2.4]},
            "radio": {"on_link_loss": "land"},
            "control": {"rate": 50},
            "drones": {
                "cf1": {"airframe": "cf21plus", "start": [0, 0, 0], **TRACKING[tracking]}
                | (drone or {})
            },
            "steps": steps,
            "sim": {"heading_deg": "random", **sim},
        }
    )


@pytest.mark.parametrize("seed", first(1, of=range(2)))
@pytest.mark.parametrize("kind", link_loss.KINDS)
def test_in_the_exchange_a_drone_lands_by_itself_or_flies_on(kind, seed):
    result = link_loss.fly(link_loss.draw(kind, seed), seed)
    assert result.touch_down < 1.2 and result.rise < 0.4 and not (result.contact or result.locked)
    assert result.summary.min_separation >= 1 or kind == "all"
    faults = {cause for cause, _ in faults_of(result.summary)}
    assert faults <= {"link_lost", "left_arena"} and ("link_lost" in faults) == (kind != "returns")
    assert result.summary.rate_hz == 57  # 100 without it


@pytest.mark.parametrize(("tracking", "at"), half_of(TRACKING, [0.47, 3.2]))
def test_a_link_that_returns_within_a_second_flies_on(at, tracking):
    """At lift-off, or in a turn."""
    dead = {"kind": "link_dead", "at": at, "duration": 0.75 if at < 1 else 1}
    turn = {"goto": {"cf1": [1.5, 1, 1]}, "yaw_deg": 170}
    mission = alone(
        {"takeoff": 1}, turn, {"goto": {"cf1": [0, 0, 1]}}, tracking=tracking, faults=[dead]
    )
    summary, _ = flown(mission, seed=18)
    assert summary.outcome == "completed" and summary.goal_error_m < 0.08, summary.events
    assert "link_quiet" in [event["kind"] for event in summary.events]


@pytest.mark.parametrize("at", np.arange(0.15, 0.8, 0.15))
def test_a_drone_that_is_far_stronger_than_its_file_says_does_not_climb_away_at_lift_off(at):
    mission = alone({"takeoff": 1}, thrust_scale=1.3, faults=[{"kind": "link_dead", "at": at}])
    assert link_loss.fly(mission, 0).rise < 0.4


def test_it_is_off_by_default_and_what_it_cannot_work_with_is_refused():
    assert exchange().radio.on_link_loss == "fall"
    mellinger = {"firmware_params": {"stabilizer": {"controller": 2}}}
    summary, _ = flown(alone("takeoff", drone=mellinger))
    assert summary.outcome == "refused" and "PID" in summary.findings[-1]["cause"]
    with pytest.raises(InputError, match="on_link_loss: land` depends on it"):
        alone("takeoff", {"params": {"posCtlPid.zKp": 1}})
