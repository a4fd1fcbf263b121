"""Why a drone cannot fly on its own estimate."""

import math
from collections.abc import Collection

from cfswarm.backends.onboard.fixes import CONVERGENCE_LIMIT, Fix, Lighthouse
from cfswarm.backends.onboard.systems import FLOW_DECKS, SYSTEMS
from cfswarm.core.findings import Finding

_FIT = "fit one and restart the drone, or give it another kind of `tracking`"
_NO_DECK = "`tracking: onboard` needs a Lighthouse or Loco deck"


def onboard_findings(
    name: str, system: str, decks: Collection[str], newest: Fix | None, converged: bool
) -> list[Finding]:
    """`newest` is its last report, if it gave any."""
    flow = any(deck in decks for deck in FLOW_DECKS)
    has = "only a Flow deck, which measures no place in the room" if flow else "neither"
    if not system:
        return [Finding(name, f"{_NO_DECK}, and it has {has}", _FIT)]
    if newest is None:
        cause = "it does not report its position (`stateEstimateZ`)"
        return [Finding(name, cause, "flash a recent firmware release")]
    if not converged:
        return [Finding(name, *_why_not_converged(system, has, newest))]
    if math.isnan(newest.deviation):
        cause = "it does not report `kalman.varX`, so a diverging estimate may go unnoticed"
        return [Finding(name, cause, "flash a recent firmware release", warning=True)]
    return []


def _why_not_converged(system: str, has: str, newest: Fix) -> tuple[str, str]:
    if newest.lighthouse == Lighthouse.NO_STATION:
        mend = "switch the base stations on, uncover the deck, and check `lighthouse.systemType`"
        return "its Lighthouse deck sees no base station", mend
    if newest.lighthouse == Lighthouse.NO_GEOMETRY:
        cause = "it has no Lighthouse geometry or calibration for the base stations that it sees"
        return cause, "write the system's geometry to it, in the Lighthouse tab of cfclient"
    unsettled = f"did not converge in {CONVERGENCE_LIMIT:g} s"
    if math.isfinite(newest.deviation):
        unsettled += f" (its standard deviation is {newest.deviation:.2g} m)"
    if system == "crazysim":
        cause = f"{_NO_DECK}; it has {has}, and its estimate {unsettled} as CrazySim's would"
        return cause, f"{_FIT}; if it is CrazySim, check that the simulation runs"
    mend = "leave it still, and check the base stations' geometry"
    if system == "loco":
        mend = "leave it still, and check that the anchors are on and know their positions"
    return f"its {SYSTEMS[system].title} estimate {unsettled}", mend
