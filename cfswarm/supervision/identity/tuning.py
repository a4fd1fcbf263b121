"""The tuned numbers of the proof of identity. A misfit is twice a negative log-likelihood."""

from typing import NamedTuple


class FitTuning(NamedTuple):
    least_delay: float = -0.025  # s beyond the stated delay and latency, which are tried
    most_delay: float = 0.2  # s, likewise
    delay_step: float = 0.0125  # s
    delay_spread: float = 0.015  # s by which a drone may answer sooner or later than the others
    lateness: float = 0.1  # s by which it may be later, and still not be accused
    remembered: int = 8  # proofs, from which the others' delay is taken
    least_gain: float = 0.6  # acceleration achieved per acceleration expected
    most_gain: float = 1.7  # likewise
    least_noise: float = 0.0003  # m, added to the measured noise for errors in a frame's time
    acceleration_noise: float = 0.0004  # (m/s^2)^2 s, spectral density
    disturbance_walk: float = 1.0  # (m/s^2)^2 / s, spectral density, for the ground effect
    speed: float = 0.5  # m/s, standard deviation as a body rises
    disturbance: float = 3.0  # m/s^2, likewise
    reach: float = 0.25  # m from the estimate, beyond which a pose is another body's


class MarginTuning(NamedTuple):
    """Differences of misfit."""

    proof: float = 12.0  # by which a body's own link must beat every other, and no link at all
    hint: float = 4.0  # by which another must beat its own, for the body to count as not answering
    accusation: float = 20.0  # likewise, summed over a body and that of the link that it follows
    round: float = 24.0  # likewise, summed over bodies that follow each other's links


class TurnTuning(NamedTuple):
    together: float = 0.1  # s within which drones that come due are one group
    spread: float = 1.3  # s over which a group starts, unless that is too close
    closest: float = 0.08  # s between two starts
    first_gap: float = 0.22  # s after the first, whose dip measures the delay
    most_unproved: int = 12  # drones with running motors
    gap: float = 0.1  # s without a frame; a dip in such a gap can make a track look false
    gap_memory: float = 3.0  # s after one, in which drones lift one at a time


class ClimbTuning(NamedTuple):
    height: float = 0.16  # m above where it stood, at which a drone waits for its group
    position_gain: float = 2.0  # 1/s
    velocity_gain: float = 5.0  # 1/s
    slack: float = 2.0  # m/s^2 more that a link may ask for than a body that it may lift should
    least_slack: float = 0.5  # m/s^2, likewise, once that body is in doubt
    dip: float = 2.5  # m/s^2 downward, about all that the filter allows
    dip_time: float = 0.12  # s
    kick: float = 1.6  # m/s^2 upward, before and after a dip, so that it loses no height
    kick_time: float = 0.06  # s, each
    dip_gap: float = 0.06  # s between two drones' dips
    first_gap: float = 0.22  # s after the first dip, which no delay may confuse with the second
    dip_again: float = 0.4  # s after which a drone that is still in doubt dips again
    lowest: float = 0.045  # m above where it stood; a drone that is heading for less does not dip
    look_ahead: float = 0.2  # s over which that is judged


class RetrialTuning(NamedTuple):
    fall_time: float = 0.8  # s in which a body is back on the floor, once its link idles
    falls: int = 2  # of a body that may be in a hand, before its next rise counts against a link


class IdentityTuning(NamedTuple):
    stir: float = 0.003  # m beyond the noise; a drone that is higher may be leaving the floor
    stray_rise: float = 0.015  # m beyond the noise, by which a standing drone shows that it lifts
    lifting_thrust: float = 0.65  # of the stated weight; on less, no drone has yet risen that far
    rise_time: float = 0.12  # s from leaving the floor to showing it
    early_thrust: float = 0.85  # of the stated weight; only a light drone leaves it on less
    due_memory: float = 0.3  # s for which a drone that was due in the air counts as untouched
    doubt: float = 0.4  # s in the air without a proof, from which no more drones start
    patience: float = 4.0  # s of that, after which the drone is given up
    most_noise: float = 0.003  # m; with more, drones lift one at a time and do not wait
    most_delay: float = 0.14  # s, likewise
    margins: MarginTuning = MarginTuning()
    fit: FitTuning = FitTuning()
    turns: TurnTuning = TurnTuning()
    retrials: RetrialTuning = RetrialTuning()
    climb: ClimbTuning = ClimbTuning()
