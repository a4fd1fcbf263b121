"""Preflight: each drone's pose is live and still."""

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.findings import Finding
from cfswarm.supervision.checks.lab import Expected, LabView
from cfswarm.supervision.checks.resting import Poses, Resting

MOST_WANDER = 0.04  # m from the median, for nine frames in ten
MOST_TURN = np.radians(15.0)  # likewise
_FEWEST_FRAMES = 10  # fewer say nothing, and the stream check reports them


def check_tracking(lab: LabView) -> list[Finding]:
    expected, rest, count = lab.expected, lab.rest, len(lab.expected.names)
    judged = [drone for drone in range(count) if rest.seen(drone).sum() >= _FEWEST_FRAMES]
    # A drone rounds its own reports, so those may well repeat.
    captured = [drone for drone in judged if drone not in expected.onboard]
    frozen = [
        drone
        for drone in captured
        if _constant(rest.positions(drone)) and _constant(rest.orientations(drone))
    ]
    findings = []
    if frozen and frozen == captured:
        # Cameras always leave some noise. A simulated lab need not, but nor has it a radio.
        if expected.on_radio and not rest.simulated:
            cause = "The motion-capture stream is frozen: every frame repeats the same poses."
            findings.append(Finding(None, cause, "Switch the mocap software to live data."))
        frozen = []
    poses = rest.poses(count)
    for drone in judged:
        name, oriented = expected.names[drone], not lacks_orientation(rest, drone, count)
        subject, mend = _advice(expected, drone)
        if drone in frozen:
            cause = f"{subject} is frozen: every frame repeats the same pose."
            mend = "The cameras have lost it. Uncover its markers, or define the body again."
        elif unrest := _unrest(lab, drone, poses, oriented):
            cause = f"{subject} is moving or noisy: it {unrest} while it should stand still."
            mend = f"Put the drone down. If it is still, {mend}."
        elif not oriented and drone in captured and drone not in expected.layouts:
            cause = "It has no measured orientation, so it is flown as a single marker."
            mend = "Its heading will be found just after lift-off: leave it 0.3 m of room."
            findings.append(Finding(name, cause, mend, warning=True))
            continue
        else:
            continue
        findings.append(Finding(name, cause, mend))
    return findings


def _advice(expected: Expected, drone: int) -> tuple[str, str]:
    """What to call its pose, and what steadies it."""
    if drone in expected.onboard:
        return "Its own estimate", "check its base stations or anchors"
    cameras = "mask reflections, or calibrate the cameras"
    if drone in expected.layouts:
        return "Its pose", cameras
    return "Its rigid body", f"make its marker pattern unique and asymmetric, {cameras}"


def _constant(samples: Floats) -> bool:
    return bool((samples == samples[:1]).all())


def lacks_orientation(rest: Resting, drone: int, count: int) -> bool:
    turns = rest.orientations(drone)
    if len(turns) < rest.seen(drone).sum() / 2:
        return True
    if turns[:, :3].any():
        return False
    # Exactly no rotation is what a position-only tracker sends. It is also the truth in an ideal
    # simulator, which shows itself by having no attitude noise anywhere.
    if any(not _constant(np.abs(rest.orientations(other))) for other in range(count)):
        return True
    own_tilt = np.nan_to_num(rest.own_tilt(count)[drone])
    return bool(own_tilt.any()) and not _constant(rest.positions(drone))


def _unrest(lab: LabView, drone: int, poses: Poses, oriented: bool) -> str | None:
    rest, position, quaternion = lab.rest, poses.position[drone], poses.quaternion[drone]
    scale = 1.0 if drone in lab.expected.onboard else lab.reading.factor  # to metres
    wander = scale * np.quantile(np.linalg.norm(rest.positions(drone) - position, axis=1), 0.9)
    if wander > max(MOST_WANDER, lab.expected.accuracy[drone]):
        return f"strays {100 * wander:.0f} cm"
    if not oriented:
        return None
    agreement = np.abs(rest.orientations(drone) @ quaternion).clip(max=1.0)
    turn = np.quantile(2 * np.arccos(agreement), 0.9)
    return f"turns {np.degrees(turn):.0f}°" if turn > MOST_TURN else None
