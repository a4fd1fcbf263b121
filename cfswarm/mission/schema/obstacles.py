"""What stands in the room, or is carried through it."""

import cmath
import math
from collections.abc import Iterable
from typing import Self

from pydantic import model_validator

from cfswarm.core.airspace import Obstacles, Solid, fixed_obstacles
from cfswarm.core.settings import Length, Section, Vector
from cfswarm.mission.schema.steps import Degrees

_ORIGIN = (0.0, 0.0, 0.0)


class Box(Section):
    """Two opposite corners, m."""

    min: Vector
    max: Vector

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        for axis, low, high in zip("xyz", self.min, self.max, strict=True):
            if low >= high:
                raise ValueError(f"`min` must be below `max`, but {axis} runs {low:g} to {high:g}")
        return self


class Obstacle(Section):
    """A `box`, a sphere, or with `height` an upright cylinder that stands on `center`.

    The drones' centres keep half the horizontal separation from its surface.
    """

    center: Vector = _ORIGIN
    """m. With `body` it is optional, and counts from that body along the world's axes."""
    radius: Length | None = None
    height: Length | None = None
    body: str | None = None
    """The tracked rigid body with which it moves. It will not yield."""
    box: Box | None = None
    """In place of `center` and `radius`. With `body` it is in that body's frame, and turns too."""
    yaw_deg: Degrees = 0.0
    """By which a box is turned about its middle, counter-clockwise."""
    landable: bool = False
    """Drones may start and land on its top."""

    @model_validator(mode="after")
    def _has_a_shape(self) -> Self:
        if self.box is not None:
            if (self.center, self.radius, self.height) != (_ORIGIN, None, None):
                raise ValueError("a `box` takes no `center`, `radius` or `height`")
        elif self.radius is None:
            raise ValueError("`radius` is missing; or give a `box`")
        elif self.body is None and "center" not in self.model_fields_set:
            raise ValueError("`center` is missing; or name the `body` that it moves with")
        elif self.yaw_deg:
            raise ValueError("`yaw_deg` is for a `box`")
        if self.landable and self.box is None and self.height is None:
            raise ValueError("a sphere is not `landable`; give it a `height`, or use a `box`")
        if self.landable and self.body is not None:
            raise ValueError("what moves with a `body` is not `landable`")
        return self


def solid_of(obstacle: Obstacle) -> Solid:
    if (box := obstacle.box) is None:
        radius, height = obstacle.radius or 0.0, obstacle.height or 0.0
        return Solid(obstacle.center, radius, height, landable=obstacle.landable)
    (x0, y0, z0), (x1, y1, z1) = box.min, box.max
    center, half = ((x0 + x1) / 2, (y0 + y1) / 2, z0), ((x1 - x0) / 2, (y1 - y0) / 2)
    heading = cmath.rect(1.0, math.radians(obstacle.yaw_deg))
    return Solid(center, 0.0, z1 - z0, half, heading, obstacle.landable)


def solids_of(obstacles: Iterable[Obstacle]) -> Obstacles:
    """One that moves is placed as if its body were at the origin, facing +x."""
    return fixed_obstacles([solid_of(each) for each in obstacles])
