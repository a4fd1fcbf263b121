"""The firmware's thrust lock, watchdog, arming and crash handling."""

import numpy as np
import pytest
from support.simlab import Bench, lab_mission

from cfswarm.core.observation import Supervisor
from cfswarm_sim.lab import Lab
from cfswarm_sim.plant.supervisor import request_arming, request_recovery


class Drone:
    """A bare lab of one, with no link process to save it."""

    def __init__(self, airframe="cf21plus", unlocked=True):
        self.lab = Lab(lab_mission([airframe], ideal=True))
        self.record = self.lab.drones[0]
        self.wait(0.3)
        if unlocked:
            self.stream(0.01, 0)

    def wait(self, seconds):
        self.lab.advance(self.lab.time + seconds)

    def stream(self, seconds, thrust, roll=0.0):
        for _ in range(round(seconds * 100)):
            self.lab.send(np.array([[roll], [0], [0], [thrust]], dtype=float))
            self.wait(0.01)

    def has(self, bit):
        return bool(int(self.record["info"]) & bit)


def test_thrust_is_locked_until_a_zero_is_sent():
    drone = Drone(unlocked=False)
    drone.stream(0.5, 0.4)
    assert drone.record["thrust"] == 0
    drone.stream(0.01, 0)
    drone.stream(0.5, 0.4)
    assert drone.record["z"] > 0.05


def test_silence_levels_then_locks():
    drone = Drone()
    drone.stream(1, 0.38, roll=0.2)
    drone.wait(0.45)
    assert drone.record["roll"] == pytest.approx(0.2, abs=0.02)
    drone.wait(1.5)
    assert abs(drone.record["roll"]) < 0.02
    assert drone.record["thrust"] == pytest.approx(0.38, abs=0.002)
    drone.wait(0.1)
    drone.stream(1, 0.38)
    assert drone.has(Supervisor.LOCKED) and drone.record["thrust"] < 1e-6


def test_a_short_silence_is_recoverable():
    drone = Drone()
    drone.stream(1, 0.38)
    drone.wait(1)
    drone.stream(1, 0.38, roll=0.2)
    assert drone.record["roll"] == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(("zeros", "locked"), [(0.01, True), (2.1, False)])
def test_flying_outlasts_thrust(zeros, locked):
    drone = Drone()
    drone.stream(0.5, 0.2)
    drone.stream(zeros, 0)
    drone.wait(5)
    assert drone.has(Supervisor.LOCKED) == locked
    assert drone.has(Supervisor.CAN_FLY) != locked


def test_a_disarmed_brushed_drone_resumes_its_setpoint():
    drone = Drone()
    drone.stream(0.5, 0.2)
    request_arming(drone.record, False)
    drone.wait(0.08)
    assert not drone.record["motor_command"].any()
    drone.wait(0.14)
    assert drone.record["motor_command"].all()


def test_a_brushless_needs_arming_idles_and_disarms_after_landing():
    drone = Drone("cf21brushless")
    drone.stream(0.5, 0.3)
    assert drone.record["thrust"] == 0 and drone.record["info"] == Supervisor.CAN_ARM
    assert request_arming(drone.record, True)
    drone.stream(0.3, 0)
    assert not drone.has(Supervisor.CAN_FLY)
    drone.stream(0.4, 0)
    assert drone.has(Supervisor.CAN_FLY) and not drone.has(Supervisor.FLYING)
    assert (drone.record["motor_command"] == 7000).all()
    drone.stream(0.2, 0.3)
    drone.stream(4.8, 0)
    assert drone.has(Supervisor.ARMED)
    drone.stream(0.5, 0)
    assert drone.record["info"] == Supervisor.CAN_ARM


def test_armed_but_unflown_disarms():
    drone = Drone("cf21brushless")
    request_arming(drone.record, True)
    drone.wait(29)
    assert drone.has(Supervisor.ARMED)
    drone.wait(2)
    assert not drone.has(Supervisor.ARMED)


def test_a_crash_clears_only_when_upright_and_asked():
    drone = Drone()
    drone.stream(0.3, 0.1)
    drone.record["qx"], drone.record["qw"] = 1, 0
    drone.stream(0.3, 0.1)
    assert drone.has(Supervisor.CRASHED) and not request_recovery(drone.record)
    drone.record["qx"], drone.record["qw"] = 0, 1
    drone.stream(0.5, 0.1)
    assert not drone.has(Supervisor.CAN_FLY) and request_recovery(drone.record)
    drone.stream(0.5, 0.1)
    assert drone.record["thrust"] > 0.09


def test_an_emergency_stop_latches():
    bench = Bench("cf21plus", "cf21plus")
    bench.fly(2)
    stop = bench.setpoints(1)
    stop.stop[0] = True
    bench.backend.send(stop)
    assert bench.fly(2)[-1].truth.impact_speed[0] > 3
    assert bench.lab.locked() == ["cf1"]


@pytest.mark.parametrize("ends", ["closes", "falls silent"])
def test_an_abandoned_drone_is_brought_down_unlocked(ends):
    bench = Bench(mass_scale=1, thrust_scale=1)
    bench.fly(4)
    if ends == "falls silent":
        assert [bench.backend.observe().taken_over for _ in range(40)][::39] == [False, True]
    bench.backend.close()
    bench.lab.advance(bench.lab.time + 5)
    assert bench.drones["on_floor"][0] and not bench.lab.locked()
    assert 0.3 < bench.lab.truth().impact_speed[0] < 1.5
    bench.backend.connect()
    again = bench.fly(2)[-1]
    assert again.truth.position[0, 2] > 0.5 and not again.taken_over
