"""The link process for `SimBackend`: the real `Streamer`, with the simulated radio under it.

The streamer works drone by drone, which would take a fifth of a large swarm's tick. So routine
setpoints, which it would pass on unchanged, go straight to the radio. It is shown the newest of
them before it next acts, just as the link process reads only the newest.
"""

import math

import numpy as np

from cfswarm.backends.firmware.report import PERIOD
from cfswarm.backends.firmware.trajectory import (
    WRITE_HEADER,
    Setpoint,
    Trajectories,
    set_up_packets,
)
from cfswarm.backends.link import wire
from cfswarm.backends.link.streamer import MAX_TILT, MAX_YAW_RATE, DroneStream, Streamer
from cfswarm.core.descent import LastKnown
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND
from cfswarm.mission.schema.radio import LANDING_GAINS
from cfswarm_sim.high_level import TRAJECTORY_MEMORY, own_yaw
from cfswarm_sim.lab import Lab
from cfswarm_sim.plant.supervisor import request_arming

_LONGEST_ROUTINE = 0.1  # s; the streamer must act now and then, to repeat a request to arm
_LIMITS = np.array([[MAX_TILT], [MAX_TILT], [MAX_YAW_RATE], [np.inf]])
_Outbox = list[tuple[float, ...] | None]  # by drone: its newest setpoint, until that is sent


class _TrajectorySender:
    """The link process's own packets, for a drone that it sets up as that does."""

    def __init__(self, lab: Lab, index: int) -> None:
        self._lab, self._index = lab, index
        self._trajectories = Trajectories(TRAJECTORY_MEMORY, lab.mission.sim.firmware)
        self._yaw, self._reported_at = math.nan, -math.inf
        for name, value in LANDING_GAINS.items():
            lab.parameters[index].set(name, value)
        for packet in set_up_packets(TRAJECTORY_MEMORY):
            lab.send_high_level(index, packet)

    def send(self, setpoint: Setpoint, known: LastKnown) -> None:
        lab, index, now = self._lab, self._index, self._lab.time
        if lab.radio.alive[index] and now - self._reported_at >= PERIOD:
            self._yaw, self._reported_at = own_yaw(lab.drones[index]), now
        age = now - self._reported_at
        for packet in self._trajectories.packets(setpoint, known, self._yaw, age, now):
            if (reply := lab.send_high_level(index, packet)) and packet.startswith(WRITE_HEADER):
                self._trajectories.on_written(reply)


class _Commander:
    def __init__(self, lab: Lab, index: int, outbox: _Outbox) -> None:
        self._lab, self._index, self._outbox = lab, index, outbox
        self.protocol: int | None = lab.mission.sim.protocol
        self.reported: int | None = None  # `Supervisor` bits; None while it is not heard
        self.lands_itself = lab.mission.radio.on_link_loss == "land"
        self._encoder = _TrajectorySender(lab, index) if self.lands_itself else None

    def send_setpoint(
        self, roll: float, pitch: float, yaw_rate: float, thrust: float, known: LastKnown
    ) -> None:
        if self._encoder:
            self._encoder.send(Setpoint(roll, pitch, yaw_rate, thrust), known)
        else:
            self._outbox[self._index] = roll, pitch, yaw_rate, thrust

    def arm(self) -> None:
        if self._lab.radio.alive[self._index]:
            request_arming(self._lab.drones[self._index], True)

    def disarm(self) -> None:
        if self._lab.radio.alive[self._index]:
            request_arming(self._lab.drones[self._index], False)

    def stop(self) -> None:
        if self._lab.radio.alive[self._index]:
            self._lab.drones["stop"][self._index] = 1

    def supervisor(self, now: float) -> int | None:
        return self.reported


class SimLink:
    def __init__(self, lab: Lab) -> None:
        self._lab, self._names = lab, lab.mission.names
        self._outbox: _Outbox = [None] * len(self._names)
        self.drones = [_Commander(lab, index, self._outbox) for index in range(len(self._names))]
        self._streamer = Streamer(dict(zip(self._names, self.drones, strict=True)))
        self.away = np.zeros(len(self._names), dtype=bool)  # as each `DroneStream` is
        self._commands_per_newton = FULL_SCALE_COMMAND / lab.drones["full_scale"]
        self._orders = np.zeros(len(self._names), wire.ORDER)
        self._switches = b""  # which motors are on and which drones armed; empty before any order
        self._read_at = 0.0  # when the streamer last obeyed
        self._unread: tuple[bytes, float] | None = None  # routine orders, and when they came

    @property
    def descending(self) -> bool:
        return self._streamer.descending

    def stream(self, index: int) -> DroneStream:
        self._catch_up()
        return self._streamer[self._names[index]]

    def lose(self, index: int) -> None:
        self.stream(index).lose(self._lab.time)
        self.away[index] = True

    def regain(self, index: int) -> None:
        self.drones[index] = _Commander(self._lab, index, self._outbox)
        self.stream(index).regain(self.drones[index], self._lab.time)
        self.away[index] = False
        self._transmit()

    def obey(self, setpoints: Setpoints) -> None:
        now = self._lab.time
        wire.fill_orders(self._orders, setpoints, self._commands_per_newton)
        sent = np.array(
            (setpoints.roll, setpoints.pitch, setpoints.yaw_rate, setpoints.thrust), dtype=float
        )
        powered = sent[3] > 0
        before, self._switches = self._switches, powered.tobytes() + setpoints.arm.tobytes()
        if (
            before == self._switches
            and self._lab.mission.radio.on_link_loss == "fall"
            and now < self._read_at + _LONGEST_ROUTINE
            and not (self.descending or np.count_nonzero(self._orders["stop"]))
            and not np.count_nonzero(powered & self.away)
            and (np.abs(sent) < _LIMITS).all()  # so none is NaN
            and math.isfinite(setpoints.last_known.sum())
        ):
            self._lab.send(sent)
            self._unread = self._orders.tobytes(), now
        else:
            self._catch_up()
            self._read(self._orders.tobytes(), now)
            self._transmit()

    def tick(self) -> None:
        now = self._lab.time
        # Idle zeros would draw on the radio's losses, and make a flight depend on its preflight.
        if not self._switches or (self._unread and self._unread[1] == now):
            return
        self._catch_up()
        if self._streamer.station_is_late(now):
            self._streamer.take_over(now)
        self._streamer.tick(now)
        self._transmit()

    def wind_up(self) -> bool:
        """End the flight, as when the station closes. True once the link process would exit."""
        self._catch_up()
        self._streamer.take_over(self._lab.time)
        return self._streamer.can_leave(self._lab.time)

    def _catch_up(self) -> None:
        if self._unread:
            self._read(*self._unread)
            self._outbox[:] = [None] * len(self._names)  # the radio has had these

    def _read(self, orders: bytes, time: float) -> None:
        self._streamer.obey(dict(zip(self._names, wire.decode_orders(orders), strict=True)), time)
        self._read_at, self._unread = time, None

    def _transmit(self) -> None:
        if all(self._outbox):
            self._post(slice(None))
        elif any(self._outbox):
            for row, setpoint in enumerate(self._outbox):
                if setpoint:
                    self._post(slice(row, row + 1))
        self._outbox[:] = [None] * len(self._names)

    def _post(self, rows: slice) -> None:
        sent = np.array(self._outbox[rows], dtype=float).T.copy()
        sent[3] /= self._commands_per_newton[rows]
        self._lab.send(sent, rows)
