"""What passes between the step and a user's regressors."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Regression:
    failure: str = ""
