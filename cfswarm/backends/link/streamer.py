"""What the link process sends to each drone, with or without a station. Time is passed in."""

import math
from collections.abc import Mapping
from typing import Protocol

from cfswarm.backends.firmware.trajectory import Setpoint, landing_time
from cfswarm.backends.link.wire import Order
from cfswarm.core.descent import ON_THE_FLOOR, STATION_TIMEOUT, LastKnown, coast, descend
from cfswarm.core.observation import FIRMWARE_WATCHDOG, Supervisor

SHORTEST_ZEROS = FIRMWARE_WATCHDOG + 0.2  # s; the firmware locks if setpoints end sooner
_UNCONFIRMED_ZEROS = FIRMWARE_WATCHDOG + 1.0  # s, for a drone whose supervisor cannot be seen
LONGEST_ZEROS = 6.0  # s
_IDLE_PERIOD = 0.035  # s at least between idle setpoints, which also fetch the telemetry
_ARM_PERIOD = 0.2  # s
_STOP_PERIOD = 0.05  # s
_STOP_REPEATS_FOR = 0.5  # s at least, before exiting unconfirmed
MAX_TILT, MAX_YAW_RATE = 1.2, 12.0  # rad and rad/s, to which setpoints are clipped
_MAX_THRUST = 65535  # older firmware caps it lower
_DISARM_AFTER = 0.1  # s without thrust, so that a take-off which follows at once finds it armed
_MAY_DISARM_IN_FLIGHT = 9  # protocol version; until then that could lock a drone
# Plain integers, because arithmetic on flags is slow, and this runs for each drone on each tick.
_NOT_TO_ARM = int(Supervisor.ARMED | Supervisor.TUMBLED | Supervisor.LOCKED | Supervisor.CRASHED)
_ARMING_BITS = int(Supervisor.ARMED | Supervisor.AUTO_ARM)


class Commander(Protocol):
    protocol: int | None
    lands_itself: bool  # by the way down from `known`, when no more setpoints come

    def send_setpoint(
        self, roll: float, pitch: float, yaw_rate: float, thrust: float, known: LastKnown
    ) -> None: ...
    def arm(self) -> None: ...
    def disarm(self) -> None: ...
    def stop(self) -> None: ...
    def supervisor(self, now: float) -> int | None: ...


class DroneStream:
    """One drone's setpoints, arming and stop."""

    def __init__(self, vehicle: Commander):
        self._vehicle = vehicle
        self._sent = Setpoint(0.0, 0.0, 0.0, 0.0)
        self.motors_on = False
        self._known = ON_THE_FLOOR  # as the station last told it
        self._known_time = 0.0
        self._descends_from = ON_THE_FLOOR
        self._wants_arming = self._is_ours = False  # ours to disarm
        self._stopped_at: float | None = None
        self._has_locked = False  # as it showed after the stop
        self._stops = 0  # as `Order.stop`
        self.away = False  # it is gone or has restarted, and is sent nothing
        self._down_at = -math.inf  # from when it is surely on the floor, if it gets no more thrust
        self._descent_start: float | None = None
        self._last_sent = self._last_request = self._motors_off_at = -math.inf

    def obey(self, order: Order, now: float) -> bool:
        """Pass on a station's setpoint. False if it is not a number: the last one then stands."""
        if self.away:
            self._down_at = now if order.thrust > 0 else self._down_at
            return True
        self._wants_arming = order.arm
        self._is_ours |= order.arm
        roll, pitch, yaw_rate, thrust = order.roll, order.pitch, order.yaw_rate, order.thrust
        if not math.isfinite(roll + pitch + yaw_rate + thrust):
            if thrust <= 0:
                self._send(0, 0, 0, 0, now)
            return not self.motors_on
        if math.isfinite(sum(order.last_known)):
            self._known, self._known_time = LastKnown(*order.last_known), now
        self._send(roll, pitch, yaw_rate, thrust, now)
        return True

    def rests(self, now: float) -> bool:
        """Whether it has been ordered no thrust for so long that it can do without setpoints."""
        return not self.motors_on and now - self._down_at > _UNCONFIRMED_ZEROS

    def lose(self, now: float) -> None:
        self._down_at = now if self.motors_on else self._down_at
        self.away, self.motors_on, self._wants_arming = True, False, False
        if self._is_ours:  # it may have taken a request to arm that was meant for its former self
            self._vehicle.disarm()

    def regain(self, vehicle: Commander, now: float) -> None:
        """It has been set up again. The stops that were ordered until now are over."""
        self._vehicle, self.away, self._stopped_at = vehicle, False, None
        self._send(0, 0, 0, 0, now)  # which lifts the thrust lock

    def obey_stop(self, stops: int, now: float) -> None:
        is_new, self._stops = stops != self._stops, stops
        if is_new and self._stopped_at is None and not self.away:
            self._stopped_at, self._has_locked = now, False
            self._send_stop(now)
            self._send(0, 0, 0, 0, now)

    def take_over(self, now: float) -> None:
        self._wants_arming = False
        self._descent_start = now
        held = min(now - self._known_time, 2 * STATION_TIMEOUT)
        if self.motors_on:
            roll, pitch, _, thrust = self._sent
            self._descends_from = coast(self._known, roll, pitch, thrust, held)

    def tick(self, now: float) -> None:
        if self.away:
            return
        if self._descent_start is not None and self.motors_on:
            self._descend(now - self._descent_start, now)
        elif not self.motors_on and now - self._last_sent >= _IDLE_PERIOD:
            self._send(0, 0, 0, 0, now)  # the first of these also lifts the thrust lock
        state = self._vehicle.supervisor(now)
        if self._stopped_at is not None:
            # For good, or the stop would meet it again as it restarts.
            self._has_locked |= bool((state or 0) & Supervisor.LOCKED)
            if now - self._last_request >= _STOP_PERIOD and not self._has_locked:
                self._send_stop(now)
        elif self._wants_arming and now - self._last_request >= _ARM_PERIOD:
            unarmed = state is not None and not state & _NOT_TO_ARM
            if unarmed or (state is None and not self.motors_on):
                self._last_request = now
                self._vehicle.arm()
        elif self._idles(state) and self._may_disarm(state or 0, now):
            self._last_request = now
            self._vehicle.disarm()

    def _descend(self, elapsed: float, now: float) -> None:
        if not self._vehicle.lands_itself:
            roll, pitch, thrust = descend(self._descends_from, elapsed)
            self._send(roll, pitch, 0, thrust, now)
        elif now - self._last_sent > landing_time(self._sent, self._known):
            self._send(0, 0, 0, 0, now)

    def _send_stop(self, now: float) -> None:
        self._last_request = now
        self._vehicle.stop()
        self._vehicle.disarm()  # one that has just landed ignores the stop until it is disarmed

    def _idles(self, state: int | None) -> bool:
        """It is armed to no purpose, so that its propellers would turn for 5 to 30 s."""
        unwanted = self._is_ours and not (self._wants_arming or self.motors_on)
        return unwanted and (state or 0) & _ARMING_BITS == Supervisor.ARMED

    def _may_disarm(self, state: int, now: float) -> bool:
        if state & Supervisor.FLYING and (self._vehicle.protocol or 0) < _MAY_DISARM_IN_FLIGHT:
            return False
        rested = now - self._motors_off_at >= _DISARM_AFTER
        return rested and now - self._last_request >= _ARM_PERIOD

    def can_leave(self, now: float) -> bool:
        """Whether setpoints can end without dropping the drone or locking it."""
        state = self._vehicle.supervisor(now)
        if self.motors_on:
            return False
        if self.away or (state is not None and state & Supervisor.LOCKED):
            return True
        if self._stopped_at is not None and now - self._stopped_at < _STOP_REPEATS_FOR:
            return False
        since = max(self._descent_start or now, self._motors_off_at)
        if self._idles(state) and now - since < LONGEST_ZEROS:
            return False
        if state is None:
            return now - self._motors_off_at > _UNCONFIRMED_ZEROS
        needed = LONGEST_ZEROS if state & Supervisor.FLYING else SHORTEST_ZEROS
        return now - self._motors_off_at > needed

    def _send(self, roll: float, pitch: float, yaw_rate: float, thrust: float, now: float) -> None:
        if self._stopped_at is not None or thrust <= 0:
            thrust = 0
            if self.motors_on:
                self._motors_off_at = self._down_at = now
                if self._vehicle.lands_itself and self._vehicle.supervisor(now) is None:
                    self._down_at += landing_time(self._sent, self._known)
        else:
            thrust = _clip(thrust, _MAX_THRUST)
        tilt = _clip(roll, MAX_TILT), _clip(pitch, MAX_TILT)
        self._sent = Setpoint(*tilt, _clip(yaw_rate, MAX_YAW_RATE), thrust)
        self.motors_on, self._last_sent = thrust > 0, now
        self._vehicle.send_setpoint(*self._sent, self._known)


class Streamer:
    """The swarm: obeys the station until it falls silent, and then brings every drone down."""

    def __init__(self, vehicles: Mapping[str, Commander]) -> None:
        self._drones = {name: DroneStream(vehicle) for name, vehicle in vehicles.items()}
        self.descending = False
        self._last_heard = -math.inf

    def __getitem__(self, name: str) -> DroneStream:
        return self._drones[name]

    def obey(self, orders: Mapping[str, Order], now: float) -> None:
        for name, drone in self._drones.items():
            drone.obey_stop(orders[name].stop, now)
        if self.descending:
            return
        usable = [drone.obey(orders[name], now) for name, drone in self._drones.items()]
        if all(usable):
            self._last_heard = now

    def station_is_late(self, now: float) -> bool:
        late = not self.descending and now - self._last_heard > STATION_TIMEOUT
        return late and any(drone.motors_on for drone in self._drones.values())

    def take_over(self, now: float) -> None:
        if not self.descending:
            self.descending = True
            for drone in self._drones.values():
                drone.take_over(now)

    def tick(self, now: float) -> None:
        for drone in self._drones.values():
            drone.tick(now)

    def can_leave(self, now: float) -> bool:
        return self.descending and all(drone.can_leave(now) for drone in self._drones.values())


def longest_exit(height: float) -> float:
    """Seconds that the link process may need to end a flight from at most this height."""
    highest = ON_THE_FLOOR._replace(hover_thrust=1, height=height + 2, climb_speed=5)
    return landing_time(Setpoint(0, 0, 0, 1), highest) + LONGEST_ZEROS


def _clip(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value
