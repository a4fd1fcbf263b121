"""The `learner` section of an airframe file."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cfswarm.core.settings import NonNegative, Positive, Section

MAX_SAMPLES = 300
ABLATIONS = ("observer", "none")  # the kinds that have no GP

# What `kind: paper` starts from, in newtons. The paper states all but the first two.
PAPER_DEFAULTS = {
    "sample_period": 0.05,
    "prior_bound": 2.0,
    "update_period": 0.5,
    "min_samples": 18,
    "signal_variance": 1.0,
    "length_scale": 2.0,
    "noise_level": 2.5e-4,
    "std_floor": 2.2e-2,
    "beta": 18.0,
    "offset_variance": 0.0,
    "drag_variance": 0.0,
    "drift_variance": 0.0,
}


class LearnerSettings(Section):
    """Disturbances are in m/s^2, but for `kind: paper` in N. Variances are per axis."""

    kind: Literal["calibrated", "paper", "observer", "none"] = "calibrated"
    """`paper` is the paper's plain GP, and changes the defaults to the paper's.
    `observer` is a plain disturbance observer, and `none` cancels nothing."""
    window: float = Field(default=0.2, ge=0.04, le=0.2)
    """Span of the poses behind one sample, s."""
    sample_period: float = Field(default=0.1, ge=0.01)
    """Between the samples that the GP keeps, s."""
    update_period: float = Field(default=1.0, ge=0.1)
    """Between refits, s."""
    min_samples: int = Field(default=8, ge=1, le=MAX_SAMPLES)
    """Before the first fit."""
    max_samples: int = Field(default=MAX_SAMPLES, ge=1, le=MAX_SAMPLES)
    """The oldest is dropped past this."""
    signal_variance: float = Field(default=0.007, ge=0, le=1e3)
    """Of the RBF term over position and velocity."""
    length_scale: float = Field(default=1.5, ge=0.01)
    """Of the RBF term, m and m/s."""
    offset_variance: float = Field(default=1.0, ge=0, le=1e3)
    """Of the constant term: mass, thrust scale and marker tilt."""
    drag_variance: float = Field(default=0.05, ge=0, le=1e3)
    """Of the term that is linear in velocity, per (m/s)^2: the doubt about the airframe's drag."""
    drift_variance: float = Field(default=0.01, ge=0, le=1e3)
    """Of the part that changes with time alone: gusts, downwash, battery sag."""
    drift_time: float = Field(default=1.0, ge=0.01)
    """Correlation time of that part, s."""
    noise_level: float = Field(default=0.001, ge=1e-6)
    """Variance of a sample's noise."""
    std_floor: NonNegative = 0.12
    """Least standard deviation of the GP, per axis."""
    beta: NonNegative = 2.0
    """The GP's share of the bound is sqrt(beta) |sigma|."""
    prior_bound: Positive = 1.3
    """The bound until there is something to go by."""
    follow_time: float = Field(default=0.12, ge=0.05)
    """Not for `paper`: lag with which the bias term follows what the model misses, s."""
    error_gain: NonNegative = 3.0
    """Not for `paper`: the bound's share per unit of recent mean error."""
    downwash: bool = True
    """Not for `paper`: expect and learn the downwash of the drones above."""
    max_bound: Positive = 4.0
    """Not for `paper`: the cap on the bound."""

    @model_validator(mode="before")
    @classmethod
    def _spelled_out(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = {"kind": given.lower()}
        if isinstance(given, dict) and given.get("kind") == "paper":
            return PAPER_DEFAULTS | given
        return given

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_samples > self.max_samples:
            raise ValueError("min_samples is above max_samples, so the GP would never be fitted")
        if self.kind != "paper" and self.prior_bound > self.max_bound:
            raise ValueError("prior_bound is above max_bound")
        return self


def as_kind(settings: LearnerSettings, kind: str) -> LearnerSettings:
    """For any kind but `paper`, whose own numbers are in newtons and are not kept."""
    kept = LearnerSettings() if settings.kind == "paper" else settings
    return kept.model_copy(update={"kind": kind})
