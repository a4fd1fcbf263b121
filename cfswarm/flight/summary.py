"""A flight's outcome and figures."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from cfswarm.core.errors import Exit

Outcome = Literal["completed", "partial", "aborted", "violated", "refused"]


@dataclass(frozen=True)
class Summary:
    """What `cfswarm fly --json` prints. None: the flight has no such figure."""

    outcome: Outcome
    duration_s: float = 0.0
    min_distance_m: float | None = None
    min_separation: float | None = None
    goal_error_m: float | None = None
    qp_feasible: float | None = None
    gp_coverage: float | None = None
    certificate_deficit: float | None = None
    tick_ms: dict[str, float | None] = field(
        default_factory=lambda: dict.fromkeys(("p50", "p99", "max"))
    )
    deadline_misses: int = 0
    events: list[dict[str, Any]] = field(default_factory=list)
    log: str | None = None
    ticks: int = 0
    touch_down_m_s: float | None = None
    locked: list[str] = field(default_factory=list)
    gp_true_coverage: float | None = None
    thrust_correction_n: dict[str, float] | None = None
    implementation_error_n: float | None = None
    implementation_bound_n: float | None = None
    findings: list[dict[str, Any]] = field(default_factory=list)
    collided: list[str] = field(default_factory=list)  # only a simulator can tell
    rate_hz: float | None = None
    obstacle_distance_m: float | None = None  # the least, to the surface of one that moves
    assumptions_held: float | None = None
    assumptions_held_s: float | None = None
    crashed: list[str] = field(default_factory=list)
    min_battery_v: float | None = None
    dropped_out: list[str] = field(default_factory=list)  # in that order, each once
    # For each drone that hit an obstacle, the number of the first, from 1.
    hit_obstacle: dict[str, int] = field(default_factory=dict)
    barriers: dict[str, float | None] = field(default_factory=dict)  # the least value of each

    @property
    def exit_status(self) -> int:
        if self.outcome in ("completed", "partial") and not self.crashed:
            return int(Exit.DONE)
        return int(Exit.REFUSED if self.outcome == "refused" else Exit.FAILED)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)
