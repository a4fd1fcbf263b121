"""The `safety` section of a mission."""

from typing import Annotated, Literal

from pydantic import Field

from cfswarm.core.settings import Section

Separation = Annotated[float, Field(ge=0.01, le=100)]
Gain = Annotated[float, Field(ge=0.1, le=20)]


class SafetySettings(Section):
    filter: Literal["force", "thrust", "none"] = "force"
    robust: bool = True
    """False drops the learner's margin from the barriers."""
    separation: Separation | tuple[Separation, Separation] = (0.24, 0.6)
    """Centre to centre, m: horizontal and vertical, or one number for a sphere."""
    gains: tuple[Gain, Gain] = (3.0, 4.0)
    """The barrier's l1 and l2, 1/s. Lower ones brake earlier."""
    solver: Literal["auto", "osqp"] = "auto"
    """`auto` tries a faster method before OSQP. The `thrust` filter always uses OSQP."""

    @property
    def radii(self) -> tuple[float, float, float]:
        """Semi-axes of the separation ellipsoid along x, y, z, m."""
        if isinstance(self.separation, tuple):
            return (self.separation[0], self.separation[0], self.separation[1])
        return (self.separation,) * 3
