"""The `control.navigation` section of a mission."""

from typing import Self

from pydantic import Field, model_validator

from cfswarm.core.settings import Section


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
