"""One entry of `sim.faults`: what goes wrong in the simulated lab, to whom, and when."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from cfswarm.core.settings import NonNegative, Positive, Section, Vector
from cfswarm.mission.schema.markers import MAX_MARKERS

# The flight loop injects these; the simulated lab ignores them.
STATION_FAULTS = frozenset(
    {"station_crash", "station_hang", "slow_loop", "disk_full", "controller_nan"}
)
HANDLINGS = frozenset({"battery_swap", "carried"})  # what a simulated person does

_WHOLE = {"at": None, "duration": None}
_DRONE = {"drone": None, **_WHOLE}
_ONCE = {"drone": None, "at": None}

# Every kind of fault, and the keys that it takes, with their defaults.
_KEYS: dict[str, dict[str, Any]] = {
    "y_up": _WHOLE,
    "mocap_scale": {**_WHOLE, "factor": 1000.0},
    "quaternion_order": _WHOLE,
    "stream_dead": {**_WHOLE, "stuck": False},
    "frame_bursts": {**_WHOLE, "hold": 0.15, "rate": 2.0},
    "stray_markers": {**_DRONE, "count": 5},
    "flickering_markers": {**_DRONE, "count": 5},
    "marker_missing": {**_DRONE, "marker": 1},
    "merged_markers": {**_WHOLE, "distance": 0.03},
    "swapped_starts": {"drone": None, "other": None},
    "extra_bodies": _WHOLE,
    "reordered_bodies": _WHOLE,
    "swapped_bodies": {**_DRONE, "other": None},
    "misspelt_body": {"drone": None},
    "tilted_body": {**_DRONE, "angle_deg": 20.0},
    "heading_offset": {**_DRONE, "angle_deg": 90.0},
    "no_orientation": _DRONE,
    "inverse_quaternion": _DRONE,
    "mirrored_heading": _DRONE,
    "mirrored_tilt": _DRONE,
    "body_missing": _DRONE,
    "body_frozen": _DRONE,
    "body_stuck": _DRONE,
    "playback": {**_DRONE, "rewind": 3.0},
    "body_nan": _DRONE,
    "body_jump": {**_DRONE, "offset": (0.5, 0.0, 0.0)},
    "body_flip": _DRONE,
    "quaternion_sign": _DRONE,
    "no_deck": {"drone": None},
    "no_sensors": {"drone": None},
    "no_geometry": {"drone": None},
    "positioning_lost": _DRONE,
    "estimate_diverges": _DRONE,
    "estimate_reset": _ONCE,
    "drone_off": _ONCE,
    "locked": _ONCE,
    "tumbled": _ONCE,
    "low_battery": {**_DRONE, "voltage": 3.1},
    "battery_swap": {"drone": None, "at": 0.0, "duration": 10.0, "place": None},
    "carried": {"drone": None, "at": 0.0, "duration": 4.0, "place": None},
    "wrong_controller": {**_ONCE, "stuck": False},
    "wrong_flight_mode": {**_ONCE, "stuck": False},
    "never_arms": {"drone": None},
    "failed_self_test": {"drone": None},
    "weak_thrust": {**_DRONE, "factor": 0.7},
    "motor_failure": _DRONE,
    "push": {**_ONCE, "velocity": (2.0, 0.0, 0.0)},
    "gust": {**_DRONE, "velocity": (5.0, 0.0, 0.0)},
    "link_dead": _DRONE,
    "link_saturated": {**_DRONE, "rate": 30.0},
    "usb_error": _ONCE,
    "dongle_unplugged": _DRONE,
    "missed_ticks": {"at": None, "duration": 0.1},
    "station_crash": {"at": None},
    "station_hang": _WHOLE,
    "slow_loop": _WHOLE,
    "disk_full": _WHOLE,
    "controller_nan": _WHOLE,
}
_REQUIRED = {
    "swapped_bodies": ("drone", "other"),
    "swapped_starts": ("drone", "other"),
    "push": ("at",),
}

if TYPE_CHECKING:
    FaultKind = str
else:
    FaultKind = Literal[*_KEYS]


class Fault(Section):
    kind: FaultKind
    drone: str | None = None
    """Whom it strikes. Absent: every drone. A fault of a dongle strikes that of this drone."""
    at: NonNegative | None = None
    """Seconds after the first drone is given thrust. Absent: from the very start."""
    duration: Positive | None = None
    """Seconds. Absent: for good; for `body_jump` and `body_flip`, one frame.
    `battery_swap`: how long the drone is switched off. `carried`: how long it is held at least."""
    other: str | None = None
    """`swapped_bodies`, `swapped_starts`: the second drone."""
    factor: float | None = Field(None, gt=0, le=1e6)
    """`mocap_scale`: stream units per metre. `weak_thrust`: the share of thrust that is left."""
    angle_deg: float | None = Field(None, ge=-180, le=180)
    """`tilted_body`, `heading_offset`: how far off the rigid body was defined."""
    offset: Vector | None = None
    """`body_jump`: m."""
    place: Vector | None = None
    """`battery_swap`, `carried`: where the drone is put down, m. Absent: on a free start."""
    velocity: Vector | None = None
    """`push`: added to the drone's. `gust`: added to the wind's. m/s."""
    voltage: float | None = Field(None, ge=2, le=26)
    """`low_battery`: what the drone reports, V."""
    rate: Positive | None = None
    """`link_saturated`: setpoints a second that still get through. `frame_bursts`: a second."""
    hold: float | None = Field(None, gt=0, le=2)
    """`frame_bursts`: how long the network holds frames back each time, s."""
    rewind: float | None = Field(None, ge=0.1, le=60)
    """`playback`: the length of the recording, s. It ends at `at`, and is played in a loop."""
    count: int | None = Field(None, ge=1, le=500)
    """`stray_markers`, `flickering_markers`: how many reflections."""
    marker: int | None = Field(None, ge=1, le=MAX_MARKERS)
    """`marker_missing`: which of the drone's markers, counted from 1."""
    distance: float | None = Field(None, gt=0, le=1)
    """`merged_markers`: markers closer than this are seen as one, m."""
    stuck: bool | None = None
    """`wrong_controller`, `wrong_flight_mode`: the drone refuses the write that would mend it.
    `stream_dead`: in the emulator, the TCP connections that it strikes stay silent for good."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("kind"), str):
            return given
        defaults = _KEYS.get(given["kind"], {})
        return given | {key: value for key, value in defaults.items() if given.get(key) is None}

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        keys = _KEYS[self.kind]
        for key, value in self:
            if key != "kind" and key not in keys and value is not None:
                raise ValueError(f"{self.kind} takes no `{key}`; it takes {', '.join(keys)}")
        for key in _REQUIRED.get(self.kind, ()):
            if getattr(self, key) is None:
                raise ValueError(f"{self.kind} needs `{key}`")
        if self.other is not None and self.other == self.drone:
            raise ValueError("`drone` and `other` must be two different drones")
        if self.kind == "weak_thrust" and (self.factor or 0) > 1:
            raise ValueError("the `factor` of weak_thrust is at most 1")
        if any(abs(part) > 50 for part in self.velocity or ()):
            raise ValueError("`velocity` is at most 50 m/s along each axis")
        if any(abs(part) > 100 for part in self.place or ()):
            raise ValueError("`place` is at most 100 m from the origin along each axis")
        return self
