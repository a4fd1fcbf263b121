"""The `sim` section of a mission."""

from cfswarm.mission.fields import Section


class SimSettings(Section):
    """How the simulated lab differs from the controller's belief."""
