"""The `control` section of a mission."""

from pydantic import Field

from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.core.settings import Section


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
