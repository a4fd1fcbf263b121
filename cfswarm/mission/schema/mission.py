"""A resolved mission: lab merged in, airframes and trajectories read.

It refers to no file, so its JSON form is all that a log needs for replay.
SI units; world x forward, y left, z up.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cfswarm.control.safety.settings import SafetySettings
from cfswarm.core.settings import Positive, Section, Vector
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.control import HIGHEST_CHOSEN_RATE, LOWEST_RATE, ControlSettings
from cfswarm.mission.schema.firmware_log import FirmwareLog
from cfswarm.mission.schema.markers import layout_mistake
from cfswarm.mission.schema.obstacles import Box, Obstacle
from cfswarm.mission.schema.radio import RadioSettings
from cfswarm.mission.schema.sim import SimSettings
from cfswarm.mission.schema.steps import Orbit, Params, Step, parts_of
from cfswarm.mission.schema.uri import RadioUri, normalise_uri, parse_radio_uri

MAX_DRONES = 256
MOST_NOISE = 0.1  # m


class Arena(Box):
    """The box that the drones' centres stay in. Its bottom is the floor."""


class Mocap(Section):
    type: Literal["optitrack", "vicon", "qualisys", "vrpn", "zmq"]
    hostname: str = "127.0.0.1"
    up: Literal["z", "y"] = "z"
    """With y, world (x, y, z) = stream (x, -z, y)."""
    scale: Positive = 1.0
    """Metres per unit of the stream."""
    quaternion_order: Literal["xyzw", "wxyz"] = "xyzw"
    latency: float = Field(0.008, ge=0, le=0.2)
    """From exposure to arrival at the station, s."""
    options: dict[str, str | int | float | bool] = Field(default_factory=dict)
    """The client's own, such as its port."""


class Drone(Section):
    uri: str | None = None
    """Not needed in simulation."""
    airframe: Airframe
    start: Vector
    """Where it stands, on the floor or on a `landable` top, m."""
    body: str | None = None
    """The rigid body's name, if it is not the drone's."""
    tracking: Literal["body", "markers", "onboard"] = "body"
    """Where its pose comes from: a rigid body, the cloud of markers, or its own estimate."""
    markers: tuple[Vector, ...] = ()
    """In the body frame, m. One gives a position, and three or more a pose."""
    accuracy: float | None = Field(None, ge=0, le=1)
    """A bound on its position's error, m, that the margins allow for. Default: its deck's, or 0."""
    noise: float | None = Field(None, ge=0, le=MOST_NOISE)
    """The standard deviation of its position, m, that plans leave room for. Default: measured."""
    firmware_params: dict[str, dict[str, float]] = Field(default_factory=dict)
    """Applied over the airframe's."""
    spare: bool = False
    """It waits on the floor, and takes over from a drone that drops out."""

    @field_validator("uri")
    @classmethod
    def _normalise(cls, uri: str | None) -> str | None:
        return None if uri is None else normalise_uri(uri)

    @property
    def parameters(self) -> dict[str, float]:
        """The airframe's firmware parameters and the drone's own over them, by `group.name`."""
        kalman = {"stabilizer": {"estimator": 2.0}} if self.tracking == "onboard" else {}
        return {
            f"{group}.{name}": value
            for layer in (self.airframe.firmware_params, kalman, self.firmware_params)
            for group, values in layer.items()
            for name, value in values.items()
        }

    @field_validator("markers", mode="before")
    @classmethod
    def _is_list_of_points(cls, markers: Any) -> Any:
        if isinstance(markers, list) and any(isinstance(item, int | float) for item in markers):
            raise ValueError("expected a list of points, even for one marker: [[0, 0, 0.02]]")
        return markers

    @field_validator("markers")
    @classmethod
    def _can_be_tracked(cls, markers: tuple[Vector, ...]) -> tuple[Vector, ...]:
        if cause := layout_mistake(markers):
            raise ValueError(cause)
        return markers

    @model_validator(mode="after")
    def _has_markers_to_track(self) -> Self:
        if self.tracking == "markers" and not self.markers:
            raise ValueError("`tracking: markers` needs `markers`, such as [[0, 0, 0.02]]")
        if self.markers and "tracking" not in self.model_fields_set:
            raise ValueError("`markers` are used only with `tracking: markers`; add that")
        return self


class FailsafeSettings(Section):
    scope: Literal["swarm", "drone"] = "swarm"
    """What a fault of one drone lands: all of them, or only that drone."""


class Mission(Section):
    version: Literal[1] = 1
    name: str
    arena: Arena
    mocap: Mocap | None = None
    radio: RadioSettings = RadioSettings()
    drones: dict[str, Drone]
    obstacles: tuple[Obstacle, ...] = ()
    control: ControlSettings = ControlSettings.model_validate({})
    safety: SafetySettings = SafetySettings()
    failsafes: FailsafeSettings = FailsafeSettings()
    firmware_log: FirmwareLog = FirmwareLog.model_validate({})
    steps: tuple[Step, ...] = ()
    sim: SimSettings = SimSettings.model_validate({})

    @property
    def names(self) -> list[str]:
        """The drones, in the order of every array's drone axis."""
        return list(self.drones)

    @property
    def radio_uris(self) -> dict[str, RadioUri]:
        """Of the drones that are reached by radio."""
        return {name: uri for name, d in self.drones.items() if (uri := parse_radio_uri(d.uri))}

    @property
    def fixed_obstacles(self) -> dict[int, Obstacle]:
        """By their numbers among all obstacles, from 1."""
        return {n: each for n, each in enumerate(self.obstacles, 1) if each.body is None}

    def writes_to(self, drone: str) -> list[tuple[str, float]]:
        """The firmware parameters that the steps set, each with each of its values once."""
        parts = (part for step in self.steps for part in parts_of(step))
        values = (part.values_of(drone) for part in parts if isinstance(part, Params))
        return list(dict.fromkeys(write for each in values for write in each.items()))

    def at_radio_rate(self, carried: float | None) -> Self:
        """The mission as it is flown on radios that carry so many setpoints a second."""
        if carried is None or self.control.rate_is_given:
            return self
        rate = min(max(float(math.floor(carried + 1e-6)), LOWEST_RATE), HIGHEST_CHOSEN_RATE)
        control = self.control.model_copy(update={"rate": rate, "chosen_rate": rate})
        return self.model_copy(update={"control": control})

    def starting_at(self, places: Mapping[str, Sequence[float]]) -> Self:
        """The mission with some drones' starts moved to these x and y, and z if that is given."""
        moved = {
            name: self.drones[name].model_copy(
                update={"start": (*place, self.drones[name].start[2])[:3]}
            )
            for name, place in places.items()
        }
        return self.model_copy(update={"drones": self.drones | moved}) if moved else self

    @property
    def bodies(self) -> list[str]:
        """A frame's rows: each drone, whatever its tracking, then the obstacles' bodies, and
        any other that a step orbits."""
        own = [drone.body or name for name, drone in self.drones.items()]
        parts = (part for step in self.steps for part in parts_of(step))
        orbited = [s.orbit.body for s in parts if isinstance(s, Orbit) and s.orbit.body]
        carrying = [each.body for each in self.obstacles if each.body is not None]
        return own + [body for body in dict.fromkeys(carrying + orbited) if body not in own]

    @property
    def streamed_bodies(self) -> list[str | None]:
        """`bodies`, with None for each drone that is not a rigid body of the stream."""
        bodies, drones = self.bodies, self.drones.values()
        own = zip(bodies, drones, strict=False)
        return [body if d.tracking == "body" else None for body, d in own] + bodies[len(drones) :]

    @property
    def needs_mocap(self) -> bool:
        return self.tracks_markers or any(self.streamed_bodies)

    @property
    def onboard(self) -> list[int]:
        """The drones that fly on their own estimates."""
        return [i for i, drone in enumerate(self.drones.values()) if drone.tracking == "onboard"]

    @property
    def tracks_markers(self) -> bool:
        return any(drone.tracking == "markers" for drone in self.drones.values())
