"""Preflight: motion capture delivers every body, often enough and without long gaps."""

import difflib

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.findings import Finding
from cfswarm.supervision.checks.lab import Expected, LabView
from cfswarm.supervision.checks.resting import Resting, listed

DESIGN_RATE = 50.0  # Hz, the slowest stream that the estimator is made for
LOWEST_RATE = 35.0  # Hz, which leaves such a stream room to lose frames
LONGEST_GAP = 0.3  # s, the longest that a drone coasts in flight


def check_stream(lab: LabView) -> list[Finding]:
    expected, rest = lab.expected, lab.rest
    if not expected.streamed:
        return []
    if not rest.from_mocap.any():
        # A backend that has refused the lab as a whole has already said why no frame comes.
        explained = any(f.drone is None and not f.warning for f in lab.connection.findings)
        return [] if explained else [_silent(expected, rest)]
    lowest = min(LOWEST_RATE, 0.7 * expected.control_rate)
    findings = _missing_bodies(expected, rest)
    if shortfall := shortfall_of(rest.times[rest.from_mocap], rest, lowest):
        mend = (
            f"Stream at {DESIGN_RATE:.0f} Hz or more, over a cable, and close whatever else "
            "loads the network or this computer."
        )
        return [Finding(None, f"The motion-capture stream {shortfall}.", mend), *findings]
    for index in expected.streamed:
        body, seen = expected.bodies[index], rest.seen(index)
        subject = "Its pose" if index in expected.layouts else f"The rigid body '{body}'"
        if seen.any() and (shortfall := shortfall_of(rest.times[seen], rest, lowest)):
            findings.append(
                Finding(
                    _drone(expected, index),
                    f"{subject} {shortfall}.",
                    "Uncover its markers, or move it to where more cameras see it.",
                )
            )
    return findings


def _drone(expected: Expected, body: int) -> str | None:
    return expected.names[body] if body < len(expected.names) else None


def shortfall_of(times: Floats, rest: Resting, lowest: float) -> str | None:
    """Frames are counted, not timed one by one, because they may come in bursts."""
    rate = len(times) / max(rest.end - rest.start, 1e-9)
    gap = np.diff([rest.start, *times, rest.end]).max()
    if rate < lowest:
        return f"arrives at a rate of only {rate:.0f} Hz"
    if gap > LONGEST_GAP:
        return f"drops out for {gap:.2f} s at a time"
    return None


def _silent(expected: Expected, rest: Resting) -> Finding:
    source = f" from {expected.stream.source}" if expected.stream.source else ""
    names = listed(rest.stream_names, 60) if rest.stream_names else "none"
    return Finding(
        None,
        f"The motion-capture stream is silent: no frame came{source}. Bodies seen: {names}.",
        "Turn streaming on, and check `mocap.type`, `mocap.hostname` and the firewall. "
        "To rehearse without a lab, use --sim.",
    )


def _missing_bodies(expected: Expected, rest: Resting) -> list[Finding]:
    bodies = expected.bodies
    streamed = [index for index in expected.streamed if index not in expected.layouts]
    missing = [index for index in streamed if not rest.seen(index).any()]
    unclaimed = {name.casefold(): name for name in rest.stream_names if name not in bodies}
    names = listed(rest.stream_names, 60) if rest.stream_names else "none"
    if len(missing) == len(bodies) > 2 and not set(bodies) & set(rest.stream_names):
        cause = f"The stream has none of the rigid bodies {listed(bodies)}. Bodies seen: {names}."
        mend = "Enable them in the mocap software under these names, or set each drone's `body`."
        return [Finding(None, cause, mend)]
    findings = []
    for index in missing:
        body = bodies[index]
        if body in rest.stream_names:
            cause = f"The rigid body '{body}' is in the stream, but is not tracked."
            mend = "Put it where the cameras see it, and uncover its markers."
        else:
            cause = f"The stream has no rigid body '{body}'. Bodies seen: {names}."
            mend = "Put it in view, enable or rename it in the mocap software, or set `body`."
            if close := difflib.get_close_matches(body.casefold(), unclaimed, 1, 0.5):
                mend = f"Did you mean '{unclaimed[close[0]]}'? {mend}"
        findings.append(Finding(_drone(expected, index), cause, mend))
    return findings
