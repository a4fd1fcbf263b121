"""The `control` section of a mission."""

from typing import Any

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.core.settings import Section

LOWEST_RATE, HIGHEST_CHOSEN_RATE = 25.0, 100.0  # Hz


class ControlSettings(Section):
    rate: float = Field(default=HIGHEST_CHOSEN_RATE, ge=LOWEST_RATE, le=500)
    """Setpoints per second and drone. If it is not given: what the radios carry, up to 100."""
    chosen_rate: SkipJsonSchema[float | None] = None
    """Equal to `rate` for as long as that is cfswarm's choice, and not the user's."""
    max_speed: float = Field(default=1.0, gt=0, le=5)
    """Cruise speed toward a goal, m/s."""
    delay: float = Field(default=0.015, ge=0, le=0.2)
    """From sending a setpoint to the drone acting on it, s."""
    position_gain: float = Field(default=2.0, gt=0, le=10)
    """Speed asked for per metre of error, 1/s."""
    velocity_gain: float = Field(default=5.0, gt=0, le=20)
    """Acceleration asked for per m/s of error, 1/s."""
    navigation: NavigationSettings = NavigationSettings()

    @model_validator(mode="before")
    @classmethod
    def _note_chosen_rate(cls, given: Any) -> Any:
        if isinstance(given, dict) and "rate" not in given:
            return given | {"chosen_rate": HIGHEST_CHOSEN_RATE}
        return given

    @property
    def rate_is_given(self) -> bool:
        return self.rate != self.chosen_rate
