"""The `control` and `safety` sections of a mission."""

from typing import Literal

from pydantic import Field

from cfswarm.mission.fields import Positive, Section


class ControlSettings(Section):
    rate: float = Field(100.0, ge=25, le=500)
    """Setpoints per second and drone."""
    max_speed: float = Field(1.0, gt=0, le=5)
    """Cruise speed toward a goal, m/s."""
    delay: float = Field(0.015, ge=0, le=0.2)
    """From sending a setpoint to the drone acting on it, s."""


class SafetySettings(Section):
    filter: Literal["force", "thrust", "none"] = "force"
    robust: bool = True
    """False drops the learner's margin from the barriers."""
    separation: Positive | tuple[Positive, Positive] = (0.24, 0.6)
    """Centre to centre, m: horizontal and vertical, or one number for a sphere."""

    @property
    def radii(self) -> tuple[float, float, float]:
        """Semi-axes of the separation ellipsoid along x, y, z, m."""
        if isinstance(self.separation, tuple):
            return (self.separation[0], self.separation[0], self.separation[1])
        return (self.separation,) * 3
