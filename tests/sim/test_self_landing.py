"""Setpoints as trajectories, on the simulated firmware and under a plain pilot."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.simlab import Bench

from cfswarm.backends.firmware.trajectory_yaw import TrajectoryYaw
from cfswarm.core.descent import LastKnown, descend, outline
from cfswarm.core.observation import Supervisor


class Flown(Bench):
    """It hovers at `height`. The station takes its hover thrust for `error` times the true one."""

    def __init__(self, height=1.0, error=1.0, airframe="cf21plus", land=True, **sim):
        self.error = error
        radio = {"on_link_loss": "land" if land else "fall"}
        super().__init__(airframe, rate=50, radio=radio, ideal=True, **sim)
        self.goal[:, 2] = height
        self.hold(0.8)  # to arm
        self.fly(4)

    def setpoints(self, *command, **more):
        out, truth = super().setpoints(*command, **more), self.seen.truth
        level = (truth.velocity[:, :2] @ (1, 1j)) * np.exp(-1j * self.drones["yaw"])
        out.last_known[:, 0] *= self.error
        out.last_known[:, 3:6] = np.column_stack([level.real, level.imag, truth.velocity[:, 2]])
        out.last_known[:, 10] = 0.42
        return out

    def fall_silent(self):
        """The heights of the next 12 s, and that at which the thrust ended."""
        self.lab.radio.alive[:] = False
        heights, off = [], None
        for _ in range(240):
            self.lab.advance(self.lab.time + 0.05)
            heights.append(self.drones["z"][0])
            off = heights[-1] if off is None and not self.drones["set_thrust"][0] else off
        return heights, off


@pytest.mark.parametrize("heading", [0, 130])
@pytest.mark.parametrize("estimator", [1, 2], ids=["complementary", "kalman"])
def test_a_drone_tilts_and_turns_as_it_does_on_ordinary_setpoints(heading, estimator):
    ends = []
    for land in (False, True):
        flown = Flown(land=land, heading_deg=heading)
        flown.hold(0.1)  # with no thrust, so that the next setpoint begins from its new axes
        flown.lab.parameters[0].set("stabilizer.estimator", estimator)
        flown.hold(0.1)
        flown.lift(1.5)
        flown.hold(2.5, lift=1.03, roll=-0.1, pitch=0.2, yaw_rate=2)  # past 180 degrees
        ends.append([flown.drones[name][0] for name in ("roll", "pitch", "wz", "set_thrust")])
    assert ends[1][:3] == pytest.approx(ends[0][:3], abs=0.03)
    assert ends[1][3] == pytest.approx(ends[0][3], abs=1)


@pytest.mark.parametrize(
    ("firmware", "named", "within"),
    [("2026.08", "2026.08", 0.5), ("2026.04", "2026.04", 4), ("2026.08", "my build", 7.5)],
)
def test_it_turns_as_far_as_it_is_told_whichever_unit_its_firmware_reads(firmware, named, within):
    flown = Flown(firmware=firmware)
    flown.backend._link.drones[0]._encoder._trajectories._yaw = TrajectoryYaw(named)
    for degrees in (50, 100, 150, -160):
        flown.hold(0.5, lift=1.0, yaw_rate=math.radians(100))
        flown.fly(1.5)
        assert math.degrees(flown.drones["yaw"][0]) == pytest.approx(degrees, abs=within + 2.5)


@pytest.mark.parametrize("packets", range(10))
def test_the_link_may_die_at_any_packet_of_a_new_way_down(packets):
    flown, sent = Flown(), []
    deliver = flown.lab.send_high_level

    def aside(metres):
        setpoints = flown.setpoints(1.0)
        setpoints.last_known[:, 12] = metres
        return setpoints

    def dying(index, packet):
        if sent or len(packet) == 30:  # from the first piece of a tail on
            sent.append(packet)
        return deliver(index, packet) if len(sent) <= packets else None

    flown.run(0.5, lambda: aside(-1))
    flown.lab.send_high_level = dying
    while len(sent) <= packets:
        flown.run(0.02, lambda: aside(1))
    _, off = flown.fall_silent()
    # It flies the old way or the new, and never a mixture, which would send it off.
    assert flown.drones["x"][0] == pytest.approx(1 if packets == 9 else -1, abs=0.25)
    assert flown.drones["impact_speed"][0] < 0.8 and off < 0.03 and not flown.lab.locked()


@pytest.mark.parametrize("height", [0.3, 2.0])
@pytest.mark.parametrize("error", [0.96, 1.02, 1.05, 1.2, 2.0])
def test_a_wrong_hover_thrust_neither_makes_it_climb_nor_stops_its_motors_in_the_air(error, height):
    flown = Flown(height, error)
    heights, off = flown.fall_silent()
    assert max(heights) < height + 0.1 and off < 0.03
    assert flown.drones["impact_speed"][0] < 1.2


def test_a_drone_that_grows_stronger_on_its_way_down_still_lands_under_power():
    flown = Flown(2.0)
    flown.drones["thrust_scale"] = 1.06
    heights, off = flown.fall_silent()
    assert max(heights) < 2.6 and off < 0.03


def test_the_emergency_stop_works_also_on_its_way_down():
    flown = Flown(2.0)
    for _ in range(50):  # the station is silent
        flown.backend.observe()
    assert flown.drones["set_thrust"][0] > 0 > flown.drones["vz"][0]
    flown.run(0.1, lambda: replace(flown.setpoints(), stop=np.ones(1, dtype=bool)))
    assert flown.lab.locked() == ["cf1"] and not flown.drones["motor_command"].any()


@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize(("firmware", "within"), [("2026.08", 0.3), ("2024.10", 2.4)])
def test_a_drone_that_needs_arming_stops_its_propellers_and_is_not_locked(firmware, within, land):
    flown = Flown(0.3, airframe="cf21brushless", land=land, firmware=firmware)
    flown.hold(within, arm=False)
    assert not flown.drones["motor_command"].any() and not flown.lab.locked()
    flown.hold(1)
    assert flown.drones["info"][0] & Supervisor.CAN_FLY


def test_the_outline_keeps_the_speed_and_the_distance_of_the_way_down():
    def acceleration(roll, pitch, thrust):
        turn = Rotation.from_euler("xy", np.column_stack([roll, pitch]))
        return 9.81 * thrust * turn.apply([0, 0, 1]).T

    rng = random.Random(0)
    for _ in range(20):
        gained, aside = ([rng.uniform(-1, 1) for _ in "xy"] for _ in range(2))
        rest = LastKnown(1, 0.02, 0, 0, 0, 0, rng.uniform(0.4, 3), *gained, 0.3, 0.4, 0, *aside)
        times, commands = outline(rest)
        clock = np.arange(0.001, max(times[3], times[4]), 0.002)  # until it meets the floor
        lines = np.column_stack([np.interp(clock, times, each) for each in commands.T])
        exact = np.array([descend(rest, t) for t in clock])
        speed = 0.002 * np.cumsum(acceleration(*lines.T) - acceleration(*exact.T), axis=1)
        assert np.abs(speed[:, -1]).max() < 0.03 and np.abs(speed).max() < 0.45
        assert math.hypot(*(0.002 * speed.sum(axis=1))) < 0.15
