import math

import numpy as np
import pytest

from cfswarm.backends.link.streamer import Streamer
from cfswarm.backends.link.wire import Order
from cfswarm.core.descent import LastKnown, coast
from cfswarm.core.observation import Supervisor

HOVER = 40000.0
AT_REST = LastKnown(HOVER, 0, 0, 0, 0, 0, 1.0)


class Rig:
    """A streamer with one pretend drone, on a pretend clock."""

    def __init__(self, state=Supervisor.ARMED, protocol=12, lands_itself=False):
        self.state, self.now, self.protocol, self.lands_itself = state, 0.0, protocol, lands_itself
        self.sent, self.arms, self.stops = [], 0, 0
        self.streamer = Streamer({"cf1": self})

    def send_setpoint(self, *setpoint):
        self.sent.append(setpoint[:4])

    def arm(self):
        self.arms += 1

    def disarm(self):
        self.state &= ~Supervisor.ARMED

    def stop(self):
        self.stops += 1

    def supervisor(self, now):
        return self.state

    def obey(self, thrust=HOVER, pitch=0.0, arm=1, stop=0, known=AT_REST):
        self.streamer.obey({"cf1": Order(0.0, pitch, 0.0, thrust, arm, stop, known)}, self.now)

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            self.now += 0.01
            self.streamer.tick(self.now)

    def seconds_to_leave(self):
        start = self.now
        self.streamer.take_over(self.now)
        while not self.streamer.can_leave(self.now):
            self.run(0.01)
        return self.now - start


def test_arming_is_asked_for_until_it_is_confirmed():
    rig = Rig(Supervisor.CAN_ARM)
    rig.run(1)
    assert rig.arms == 0
    rig.obey(thrust=0)
    rig.run(1)
    assert rig.arms == 5
    for rig.state in (Supervisor.ARMED, Supervisor.CRASHED, Supervisor.TUMBLED):
        rig.run(1)
    assert rig.arms == 5


def test_a_stop_is_repeated_until_the_lock_shows_and_is_obeyed_in_a_descent():
    rig = Rig()
    rig.obey()
    rig.streamer.take_over(rig.now)
    rig.obey(stop=1)
    rig.run(0.5)
    assert rig.stops >= 8
    assert {setpoint[3] for setpoint in rig.sent[1:]} == {0}
    rig.state, stops = Supervisor.LOCKED, rig.stops
    assert rig.seconds_to_leave() == 0
    rig.run(0.5)
    assert rig.stops == stops


def test_a_stop_is_followed_by_disarming_which_ends_the_landed_state():
    rig = Rig(Supervisor.ARMED | Supervisor.CAN_FLY)
    rig.disarm = lambda: rig.sent.append(f"disarm after {rig.stops} stop")
    rig.obey(thrust=0, stop=1)
    assert rig.sent[0] == "disarm after 1 stop"


@pytest.mark.parametrize(
    ("state", "zeros_so_far", "wait"),
    [
        (Supervisor.ARMED, 0, 2.2),
        (Supervisor.ARMED, 2, 0.2),
        (None, 0, 3),
        (Supervisor.FLYING, 0, 6),
    ],
)
def test_zeros_last_as_long_as_needed(state, zeros_so_far, wait):
    rig = Rig(state)
    rig.obey()
    rig.obey(thrust=0)
    rig.run(zeros_so_far)
    assert rig.seconds_to_leave() == pytest.approx(wait, abs=0.02)


def test_a_drone_on_the_floor_gets_no_thrust_from_a_takeover():
    rig = Rig(Supervisor.ARMED | Supervisor.AUTO_ARM)
    rig.obey(thrust=0)
    rig.run(5)
    assert not rig.streamer.station_is_late(rig.now)
    assert rig.seconds_to_leave() == 0
    rig.run(1)
    assert not np.any(rig.sent)


def test_bad_numbers_never_pass_and_do_not_feed_the_watchdog():
    rig = Rig()
    rig.obey(thrust=1e9, pitch=1e40)
    assert rig.sent == [(0, 1.2, 0, 65535)]
    rig.obey()
    rig.obey(known=LastKnown(*[math.nan] * 7))
    rig.run(0.31)
    rig.obey(pitch=math.inf)
    assert rig.streamer.station_is_late(rig.now)
    rig.streamer.take_over(rig.now)
    rig.run(1)
    assert np.isfinite(rig.sent).all()
    assert rig.sent[-1][3] > 0.9 * HOVER  # from the last state that was a number


def test_the_descent_brakes_the_speed_gained_while_the_station_was_silent():
    rig = Rig()
    rig.obey(pitch=0.3, thrust=HOVER / math.cos(0.3))
    rig.run(0.3)
    rig.streamer.take_over(rig.now)
    rig.run(1)
    braking = sum(9.81 * each[3] / HOVER * math.sin(each[1]) * 0.01 for each in rig.sent[1:])
    # Braking undoes the onboard filter's drift too, so that needs no answer.
    assert braking == pytest.approx(-9.81 * math.tan(0.3) * 0.3, rel=0.05)


def test_coasting():
    trimmed = LastKnown(HOVER, 0.1, -0.2, 0.5, -0.4, 0.2, 1.0)
    assert coast(trimmed, 0.1, -0.2, HOVER, 0.3) == pytest.approx(trimmed._replace(height=1.06))
    assert coast(AT_REST, -0.1, 0, HOVER, 0.3).left_speed > 0.29
    spinning_up = AT_REST._replace(height=0.01)
    assert coast(spinning_up, 0, 0, HOVER / 3, 0.3).climb_speed == 0


@pytest.mark.parametrize("thrust", [0, HOVER], ids=["called off", "flown"])
def test_a_brushless_is_left_disarmed(thrust):
    rig = Rig(Supervisor.CAN_ARM)
    rig.obey(thrust=0)
    rig.run(0.1)
    rig.state = Supervisor.ARMED
    rig.obey(thrust=thrust)
    rig.seconds_to_leave()
    assert not rig.state & Supervisor.ARMED


def test_a_drone_that_arms_itself_or_that_another_program_armed_is_not_disarmed():
    for state, arm in ((Supervisor.ARMED | Supervisor.AUTO_ARM, 1), (Supervisor.ARMED, 0)):
        rig = Rig(state)
        rig.obey(thrust=0, arm=arm)
        rig.seconds_to_leave()
        rig.run(1)
        assert rig.state == state


def test_a_drone_that_lands_by_itself_is_left_to_it_when_the_station_dies():
    rig = Rig(lands_itself=True)
    rig.obey()
    rig.run(0.3)
    rig.streamer.take_over(rig.now)
    rig.run(6)  # a setpoint would start its trajectory anew, and a zero would drop it
    assert len(rig.sent) == 1 and not rig.streamer.can_leave(rig.now)
    rig.run(2)
    assert rig.sent[-1] == (0, 0, 0, 0)
