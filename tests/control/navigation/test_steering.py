import numpy as np
import pytest

from cfswarm.control.estimation.outputs import blank_state
from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.control.navigation.steering import Gains, Navigation
from cfswarm.control.navigation.tuning import DeadlockTuning, NavigationTuning, RenewalTuning
from cfswarm.core.airspace import Airspace
from cfswarm.core.reference import Reference, Steering, Task
from cfswarm.core.vehicle import Vehicle

ROOM = Airspace.box((-3, -3, 0), (3, 3, 2), (0.24, 0.24, 0.6))
PLACES = np.array([[-1.0, 0, 1], [-1, 0.6, 1]])


def navigation(**options):
    return Navigation([Vehicle()] * 2, ROOM, Gains(), NavigationSettings(), **options)


def stuck(navigation, ticks):
    """The accelerations and the starts of detours, of two drones that cannot move."""
    state, still = blank_state(2, 0.0, 0.01, 0.0, 0.0), np.zeros((2, 3))
    state.after_tilt_lag.position[:] = PLACES
    goals = Reference(PLACES * (-1, 1, 1), still, still, np.zeros(2), np.zeros(2))
    tasks = np.full(2, Task.NAVIGATE.value)
    steering = Steering.straight(tasks, goals, ROOM.obstacles)
    results = [navigation.update(state, steering) for _ in range(ticks)]
    return [np.array(each) for each in zip(*results, strict=True)]


@pytest.mark.parametrize("stall_time", [1.0, 2.5])
def test_a_detour_begins_after_the_tuned_time_without_progress(stall_time):
    tuning = NavigationTuning(deadlock=DeadlockTuning(stall_time=stall_time))
    wanted, began = stuck(navigation(tuning=tuning), 300)
    first = began[:, 0].argmax()
    assert 0.01 * first == pytest.approx(stall_time, abs=0.025)
    assert wanted[first, 0, 0] > 2
    assert wanted[first + 1, 0, 1] < -2  # to the right


def test_a_reset_drone_is_as_new_and_the_other_keeps_its_detour():
    reset, untouched = navigation(), navigation()
    assert stuck(reset, 270)[1].any(axis=0).all()
    stuck(untouched, 270)
    reset.reset(np.array([True, False]))
    after, usual, new = (stuck(each, 400)[0] for each in (reset, untouched, navigation()))
    np.testing.assert_array_equal(after[:, 0], new[:, 0])
    np.testing.assert_array_equal(after[:, 1], usual[:, 1])
    assert not np.array_equal(after[:, 0], usual[:, 0])


@pytest.mark.parametrize(("count", "dt", "ticks"), [(24, 0.01, 1), (99, 0.01, 4), (99, 0.04, 1)])
def test_drones_that_look_in_turns_all_see_their_neighbours_in_time(count, dt, ticks):
    state, still = blank_state(count, 0.0, dt, 0.0, 0.0), np.zeros((count, 3))
    places = state.after_tilt_lag.position
    places[:] = [(0.4 * (i % 10) - 2, 0.4 * (i // 10) - 2, 1) for i in range(count)]
    goals = Reference(places[::-1] + 0.1, still, still, np.zeros(count), np.zeros(count))
    steering = Steering.straight(np.full(count, Task.NAVIGATE.value), goals, ROOM.obstacles)

    def asked(**options):
        own = Navigation([Vehicle()] * count, ROOM, Gains(), NavigationSettings(), **options)
        return [own.update(state, steering).acceleration for _ in range(5)]

    at_once = asked(tuning=NavigationTuning(renewal=RenewalTuning(fewest=count)))
    same = [np.array_equal(*pair) for pair in zip(asked(), at_once, strict=True)]
    assert same == [tick >= ticks for tick in range(1, 6)]
