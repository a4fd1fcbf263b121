"""Building blocks of the file schemas."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_METRES = 10_000
Coordinate = Annotated[float, Field(ge=-MAX_METRES, le=MAX_METRES)]
Length = Annotated[float, Field(ge=0.001, le=MAX_METRES)]
Vector = tuple[Coordinate, Coordinate, Coordinate]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A part of a user's file: immutable, with no unknown keys and only finite numbers.

    The docstring under a field is its description in the JSON Schema.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
