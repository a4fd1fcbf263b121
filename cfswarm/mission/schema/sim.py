"""The `sim` section of a mission."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cfswarm.core.settings import Fraction, NonNegative, Section, Vector
from cfswarm.mission.schema.airframe import DeviceName, protocol_of
from cfswarm.mission.schema.sim_faults import STATION_FAULTS, Fault

Scale = Annotated[float, Field(ge=0.2, le=5)]
Delay = Annotated[float, Field(ge=0, le=0.5)]
Tilt = Annotated[float, Field(ge=0, le=45)]
Positioning = Literal["lighthouse", "loco", "crazysim"]
WindSpeed = Annotated[float, Field(ge=0, le=30)]
WindComponent = Annotated[float, Field(ge=-30, le=30)]

_IDEAL = {
    **dict.fromkeys(("mass_scale", "thrust_scale", "drag_scale"), 1.0),
    **dict.fromkeys(("motor_lag_scale", "tilt_lag_scale"), 1.0),
    **dict.fromkeys(("trim_deg", "marker_tilt_deg", "marker_height", "heading_deg"), 0.0),
    **dict.fromkeys(("tilt_drift", "yaw_drift_deg"), 0.0),
    **dict.fromkeys(("wind", "gust", "wind_force", "battery_sag", "sensor_error"), 0.0),
    **dict.fromkeys(("mocap_noise", "mocap_noise_deg", "mocap_delay", "mocap_jitter"), 0.0),
    **dict.fromkeys(("mocap_loss", "command_delay", "command_loss"), 0.0),
}


class SimBody(Section):
    """A tracked body that is no drone. It goes round a level circle, or along a path."""

    center: Vector | None = None
    radius: NonNegative = 0.0
    path: tuple[Vector, ...] = Field(default=(), max_length=1000)
    """In place of `center`: points, m. It goes straight to each, stops, and stays at the last."""
    speed: float = Field(default=0.15, ge=-10, le=10)
    """Along the path, or counter-clockwise along the circle, m/s."""
    at: NonNegative = 0.0
    """When it sets off along its path and starts to turn, s after the first thrust."""
    hidden: tuple[NonNegative, NonNegative] | None = None
    """From and until when the cameras do not see it, s after the first thrust."""
    yaw_deg: float = Field(default=0.0, ge=-360, le=360)
    """Its heading at first, counter-clockwise from +x."""
    yaw_rate_deg: float = Field(default=0.0, ge=-720, le=720)
    """At which it turns counter-clockwise, degrees/s."""

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if (self.center is None) == (not self.path):
            raise ValueError("give either `center` or `path`")
        if self.path and (self.speed < 0.01 or self.radius):
            raise ValueError("a `path` takes a `speed` of 0.01 or more, and no `radius`")
        return self


class SimSettings(Section):
    """The simulated lab. What is null here is drawn from the seed."""

    ideal: bool = False
    """No noise, wind, delay, loss or model error, but for the keys that are given."""

    mass_scale: Scale | None = None
    """True mass over the airframe file's. Drawn for each drone: 0.95 to 1.07."""
    thrust_scale: Scale | None = None
    """True thrust over the airframe file's. Drawn for each drone: 0.94 to 1.05."""
    drag_scale: float | None = Field(None, ge=0, le=10)
    """Drawn for each drone: 0.8 to 1.2."""
    motor_lag_scale: Scale | None = None
    """Drawn for each drone: 0.85 to 1.3."""
    tilt_lag_scale: Scale | None = None
    """Slows the onboard attitude loop. Drawn for each drone: 0.9 to 1.1."""
    trim_deg: Tilt | None = None
    """How far the drone's own level is off. Drawn for each drone: up to 1.5."""
    marker_tilt_deg: Tilt | None = None
    """How far the rigid body's level is off. Drawn for each drone: up to 2."""
    marker_height: float = Field(0.02, ge=0, le=0.5)
    """Of the tracked point above the floor, at rest, m."""
    heading_deg: float | Literal["random"] | dict[str, float] | None = None
    """Start headings: one for all, `random`, or by drone. Drawn for each drone: within 10."""
    attitude: Literal["pid", "identified"] = "pid"
    """The firmware's PID, or the second-order response identified on real drones."""
    tilt_drift: float = Field(0.4, ge=0, le=5)
    """How fast the onboard level follows the accelerometer, 1/s. The firmware's filter has 0.4."""
    yaw_drift_deg: float | None = Field(None, ge=-30, le=30)
    """How fast the onboard yaw drifts, a second. Drawn for each drone: within 0.3."""

    wind: WindSpeed | tuple[WindComponent, WindComponent, WindComponent] = 0.3
    """Mean wind, m/s: a vector, or a speed whose direction is drawn. It varies over the room."""
    gust: WindSpeed = 0.15
    """RMS of the wind's changing part along each level axis, m/s."""
    wind_force: float = Field(0.5, ge=0, le=20)
    """Size of the steady force field on `geometric` airframes, N."""
    downwash: float = Field(1.0, ge=0, le=5)
    """Times the model's force."""
    downwash_model: Literal["gaussian", "jet"] = "gaussian"
    """As measured under a Crazyflie, or a turbulent jet that trails, leans and drifts."""
    ground_effect: float = Field(1.0, ge=0, le=3)
    """Times the modelled gain in thrust."""
    battery_sag: float = Field(1.0, ge=0, le=3)
    """Times a fresh pack's drop in voltage under load."""
    sensor_error: float = Field(1.0, ge=0, le=10)
    """Times the noise and bias of a real accelerometer and barometer."""
    endurance: float | None = Field(None, ge=1)
    """Seconds of hover that empty a pack. Null: packs sag, but never run down."""

    mocap_rate: float = Field(120.0, ge=5, le=1000)
    """Frames a second."""
    mocap_noise: float = Field(0.0003, ge=0, le=0.1)
    """Standard deviation along each axis, m."""
    mocap_noise_deg: Tilt = 0.2
    """Standard deviation about each axis."""
    mocap_delay: Delay | None = None
    """From exposure to arrival, s. Drawn: within 30 % of `mocap.latency`."""
    mocap_jitter: float = Field(0.0005, ge=0, le=0.1)
    """Mean of a further, exponentially distributed delay, s."""
    mocap_loss: Fraction = 0.002
    """Share of frames that are lost."""
    mocap_stamps: Literal["time", "number", "none"] = "time"
    """What dates a frame: a time stamp, only its number, or nothing."""
    natnet_version: Literal["3.0", "3.1", "4.0", "4.1", "4.2"] = "3.0"
    """What `emulate` speaks to an `optitrack` lab."""
    natnet_delivery: Literal["data_port", "unicast", "multicast"] = "data_port"
    """Where `emulate` sends NatNet frames. `unicast` is Motive's, which needs keep-alives."""
    positioning: Positioning | dict[str, Positioning] | None = None
    """What `onboard` drones have: one for all, or by drone. Null: Lighthouse; on UDP, CrazySim."""
    command_delay: Delay | None = None
    """From sending a setpoint to its effect, s. Drawn: within 30 % of `control.delay`."""
    command_loss: Fraction = 0.01
    """Share of setpoints that are lost."""
    firmware: str = Field("2026.08", max_length=24, pattern=r"^[ -~]*$")
    """The release that the drones run. It sets their thrust scale and protocol version."""
    device: DeviceName | dict[str, DeviceName] | None = None
    """What the drones call themselves, or `BigQuad`: one for all, or by drone. Null: what fits."""
    needs_arming: bool | None = None
    """Whether the firmware was built to need arming. Null: as the airframe file says."""
    battery_cells: int | None = Field(None, ge=1, le=12)
    """Of each pack. Null: as many as the airframe file's limits imply."""
    dongle: Literal["PA", "1.2", "5.0", "5.1", "5.2", "5.3", "5.4"] = "5.4"
    """A Crazyradio PA, or the firmware of a Crazyradio 2.0. Inline mode came with 5.1."""

    light_deck: Literal["ring", "bottom", "top", "none"] = "ring"
    """What each drone carries: the LED ring, or a colour deck."""

    bodies: dict[str, SimBody] = Field(default_factory=dict)
    """How the obstacles' bodies and the orbited ones move. Default: near the arena's middle."""
    faults: tuple[Fault, ...] = Field((), max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _fill_ideal(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls._is_true(given.get("ideal")):
            return _IDEAL | given
        return given

    @staticmethod
    def _is_true(value: Any) -> bool:
        """Whatever Pydantic reads as true."""
        return str(value).lower() in ("true", "yes", "on", "t", "y", "1", "1.0")

    @field_validator("firmware", mode="before")
    @classmethod
    def _release_as_text(cls, release: Any) -> Any:
        # Unquoted, YAML reads 2025.10 as a number.
        return f"{release:.2f}" if isinstance(release, float) else release

    @field_validator("natnet_version", mode="before")
    @classmethod
    def _version_as_text(cls, version: Any) -> Any:
        return f"{version:.1f}" if isinstance(version, int | float) else version

    @field_validator("dongle", mode="before")
    @classmethod
    def _dongle_as_text(cls, dongle: Any) -> Any:
        return str(dongle).upper() if isinstance(dongle, float | str) else dongle

    @property
    def protocol(self) -> int:
        """The CRTP version that the drones report."""
        return protocol_of(self.firmware)

    @property
    def station_faults(self) -> tuple[Fault, ...]:
        """The faults that the flight loop injects, rather than the simulated lab."""
        return tuple(fault for fault in self.faults if fault.kind in STATION_FAULTS)

    def named_drones(self) -> list[str]:
        """Every drone that this section names; each must be in the mission."""
        names = [name for by_drone in self._by_drone().values() for name in by_drone]
        names += [n for fault in self.faults for n in (fault.drone, fault.other) if n is not None]
        return list(dict.fromkeys(names))

    def without(self, drones: set[str]) -> Self:
        """Less all that it says of these drones."""
        if drones.isdisjoint(self.named_drones()):
            return self
        kept: dict[str, Any] = {
            key: {name: each for name, each in value.items() if name not in drones}
            for key, value in self._by_drone().items()
        }
        kept["faults"] = tuple(f for f in self.faults if drones.isdisjoint((f.drone, f.other)))
        return self.model_copy(update=kept)

    def _by_drone(self) -> dict[str, dict[str, Any]]:
        """The settings that are given drone by drone."""
        values = {key: getattr(self, key) for key in ("heading_deg", "positioning", "device")}
        return {key: value for key, value in values.items() if isinstance(value, dict)}
