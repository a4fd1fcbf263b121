"""A drone that has landed is picked up, and comes back."""

import numpy as np
import pytest
from support.flights import assert_arrived
from support.mission_files import mission_with

import cfswarm
from cfswarm_sim.backend import SimBackend


class Hands(SimBackend):
    """The first drone can be hidden, and held above the floor."""

    hidden, rising, height = False, 0.0, 0.0

    def observe(self):
        observation = super().observe()
        self.height += self.rising / 100
        for frame in observation.frames:
            frame.position[0] += np.nan if self.hidden else (0, 0, self.height)
        return observation


@pytest.fixture
def landed():
    mission = mission_with([])
    hands = Hands(mission)
    with cfswarm.Swarm(mission, backend=hands, log=False) as swarm:
        swarm.takeoff(0.5)
        swarm.land()
        yield swarm, hands
    assert_arrived(swarm.summary)


@pytest.mark.parametrize(("hidden_for", "moved"), [(0.5, 2.0), (0.0, 2.0), (0.5, 0.0)])
def test_it_takes_off_from_where_it_is_put_down(landed, hidden_for, moved):
    swarm, hands = landed
    autopilot = swarm._station._flight.loop.autopilot
    hands.hidden = True
    swarm.sleep(hidden_for)
    hands.lab.drones["y"][0] += moved
    hands.hidden = False
    swarm.sleep(1.5)
    # Only a drone that was carried starts afresh.
    assert autopilot.feedback.life.proved.tolist() == [not moved, True]
    assert (np.array(autopilot.observer.learner.sample_counts) > 0).tolist() == [not moved, True]
    swarm.takeoff(0.5)
    assert hands.lab.truth().position[0] == pytest.approx((1, moved, 0.5), abs=0.08)


def test_picking_it_up_while_another_takes_off_again_is_no_crossed_address(landed):
    swarm, hands = landed
    hands.rising = 0.5
    swarm.takeoff(0.5, "cf2")
    hands.rising = 0.0
    assert swarm.positions[1, 2] == pytest.approx(0.5, abs=0.06) and swarm.positions[0, 2] > 0.3


def test_a_drone_in_the_air_cannot_be_reset(landed):
    swarm, _ = landed
    swarm.takeoff(0.5, "cf2")
    with pytest.raises(ValueError, match="motors off"):
        swarm._station._flight.loop.autopilot.reset(np.array([False, True]))
