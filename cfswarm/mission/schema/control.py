"""The `control` and `safety` sections of a mission."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cfswarm.core.settings import Section

Separation = Annotated[float, Field(ge=0.01, le=100)]
Gain = Annotated[float, Field(ge=0.1, le=20)]


class NavigationSettings(Section):
    """The decentralized navigation function. Distances are in units of `safety.separation`."""

    kappa: float = Field(default=12.0, ge=0.1, le=100)
    """The larger, the less a far goal is given up to avoid a neighbour."""
    collision_distance: float = Field(default=0.8, gt=0, lt=1)
    """The paper's d_nav, where the function reaches its maximum."""
    sensing_range: float = Field(default=3.0, gt=1, le=20)
    neighbours: int = Field(default=4, ge=1, le=8)
    """Only this many of the nearest enter the relations."""
    relation_size: int = Field(default=2, ge=1, le=8)
    """The most neighbours in one relation. 1 is the plain product of proximities."""
    turn_deg: float = Field(default=50.0, ge=0, le=80)
    """How far a drone turns right when another is straight ahead."""

    @model_validator(mode="after")
    def _relations_fit(self) -> Self:
        if self.relation_size > self.neighbours:
            raise ValueError("relation_size cannot exceed neighbours")
        return self


class ControlSettings(Section):
    rate: float = Field(default=100.0, ge=25, le=500)
    """Setpoints per second and drone."""
    max_speed: float = Field(default=1.0, gt=0, le=5)
    """Cruise speed toward a goal, m/s."""
    delay: float = Field(default=0.015, ge=0, le=0.2)
    """From sending a setpoint to the drone acting on it, s."""
    position_gain: float = Field(default=2.0, gt=0, le=10)
    """Speed asked for per metre of error, 1/s."""
    velocity_gain: float = Field(default=5.0, gt=0, le=20)
    """Acceleration asked for per m/s of error, 1/s."""
    navigation: NavigationSettings = NavigationSettings()


class SafetySettings(Section):
    filter: Literal["force", "thrust", "none"] = "force"
    robust: bool = True
    """False drops the learner's margin from the barriers."""
    separation: Separation | tuple[Separation, Separation] = (0.24, 0.6)
    """Centre to centre, m: horizontal and vertical, or one number for a sphere."""
    gains: tuple[Gain, Gain] = (3.0, 4.0)
    """The barrier's l1 and l2, 1/s. Lower ones brake earlier and keep more distance."""

    @property
    def radii(self) -> tuple[float, float, float]:
        """Semi-axes of the separation ellipsoid along x, y, z, m."""
        if isinstance(self.separation, tuple):
            return (self.separation[0], self.separation[0], self.separation[1])
        return (self.separation,) * 3
