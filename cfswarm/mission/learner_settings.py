"""The `learner` section of an airframe file."""

from typing import Literal

from cfswarm.mission.fields import Section


class LearnerSettings(Section):
    kind: Literal["calibrated", "paper"] = "calibrated"
