"""The tuned numbers of the proof of identity."""

from typing import NamedTuple


class IdentityTuning(NamedTuple):
    stray_rise: float = 0.02  # m beyond the noise, by which a standing drone shows that it lifts
