import numpy as np
import pytest

from cfswarm.core.descent import LastKnown, descend, descent_duration

HOVER = 0.32


def fall(known, true_hover, drag, drift):
    """Impact, sideways speed and place of a point mass whose attitude lags and drifts."""
    gained = np.array([known.forward_gained, known.left_gained, 0.0])
    position = np.array([0, 0, known.height])
    velocity, command = np.array(known[3:6], dtype=float), np.array([0, 0, HOVER])
    for elapsed in np.arange(0, descent_duration(known), 0.002):
        command += 0.002 * (np.array(descend(known, elapsed)) - command) / [0.12, 0.12, 0.06]
        roll, pitch, thrust = command
        axis = np.array([np.sin(pitch) * np.cos(roll), -np.sin(roll), np.cos(pitch) * np.cos(roll)])
        push = 9.81 * (thrust / true_hover * axis - [0, 0, 1]) - drag * velocity
        velocity += 0.002 * (push + drift * gained)
        gained += 0.002 * push * [1, 1, 0]
        position += 0.002 * velocity
        if position[2] <= 0:
            return -velocity[2], np.hypot(*velocity[:2]), position[:2]
    pytest.fail(f"the motors stopped {position[2]:.2f} m up")


@pytest.mark.parametrize("drift", [0.0, 0.4], ids=["kalman", "complementary"])
@pytest.mark.parametrize("drag", [0.0, 0.5])
@pytest.mark.parametrize("error", [0.98, 1.0, 1.02])
@pytest.mark.parametrize("speeds", [(0, 0, 0), (1, 0, 0), (0, -1, 0.7), (0.5, 0.5, -0.6)])
def test_from_one_metre_it_brakes_and_lands_softly_before_the_motors_stop(
    speeds, error, drag, drift
):
    impact, sideways, _ = fall(LastKnown(HOVER, 0, 0, *speeds, 1.0), HOVER * error, drag, drift)
    assert impact < 1.5 and sideways < (0.25 if drag else 0.4)


@pytest.mark.parametrize("drift", [0.0, 0.4], ids=["kalman", "complementary"])
@pytest.mark.parametrize(
    ("speeds", "gained"), [((1, 0), (0, 0)), ((1, 0), (0.9, 0)), ((0, 0), (0.4, -0.7))]
)
def test_with_its_drift_and_drag_known_it_comes_to_rest(speeds, gained, drift):
    known = LastKnown(HOVER, 0, 0, *speeds, 0, 1.0, *gained, drift, drag=0.4)
    assert fall(known, HOVER, 0.4, drift)[1] < 0.06


@pytest.mark.parametrize("drift", [0.0, 0.4], ids=["kalman", "complementary"])
@pytest.mark.parametrize("aside", [(0.2, 0), (0, 0.6), (-0.8, -0.8)])
def test_it_moves_aside_as_planned(aside, drift):
    known = LastKnown(HOVER, 0, 0, 0, 0, 0, 1.5, 0, 0, drift, 0.4, 0, *aside)
    impact, sideways, place = fall(known, HOVER, 0.4, drift)
    assert impact < 0.9 and sideways < 0.1 and place == pytest.approx(aside, abs=0.15)


def test_the_thrust_ends_at_zero_and_a_drone_on_the_floor_gets_none():
    known = LastKnown(HOVER, 0.02, -0.01, 0, 0, 0, 1.0)
    assert descend(known, 1.0)[:2] == (0.02, -0.01)
    assert descend(known, descent_duration(known)) == (0, 0, 0)
    assert descend(LastKnown(0, 0, 0, 0, 0, 0, 0), 0.0).thrust == 0


def test_once_it_should_be_down_the_thrust_is_too_low_to_float_on_ground_effect():
    assert descend(LastKnown(HOVER, 0, 0, 0, 0, 0, 1.0), 3.0).thrust < 0.9 * HOVER
