"""`cfswarm identify`: what a recorded flight says about the airframe and the learner."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from threadpoolctl import threadpool_limits

from cfswarm.analysis.identify.fit import STEP, Grid, Plant, fit_plant
from cfswarm.analysis.identify.kernel import tune_kernel, with_learner
from cfswarm.analysis.identify.recording import CLEARANCE, IDLE, Recording
from cfswarm.analysis.identify.score import Scores, score_learner
from cfswarm.analysis.identify.signs import reversed_angles, reversed_commands
from cfswarm.control.learning.fit import import_regression
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.control.learning.tuning import LEARNER_TUNING
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.errors import InputError
from cfswarm.flight.user.code import UserCode
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND, Airframe, ThrustScale

MIN_FLIGHT = 1.0  # s of usable flight
LEAST_RATE = 25  # poses a second, for the learner's window
SCARCE_THRUST = 1.15  # thrust to weight
PLAUSIBLE_TILT_GAIN = (0.3, 2.0)


@dataclass(frozen=True)
class Identified:
    summary: dict[str, Any]  # as `--json` prints it
    airframe: Airframe  # the base, with all that the flight showed


def identify_airframe(
    recording: Recording, base: Airframe, learner: LearnerSettings, rival: Any = None
) -> Identified:
    """Fit the plant, score a learner with these settings, and tune the kernel of `base`'s.

    `base` gives the mass, and the drag that the scored learner starts from. A `rival` is a
    regressor or a built-in kind. It is then the one that is scored, beside the default GP.
    """
    grid = _airborne_grid(recording)
    _refuse_reversed_attitude(recording, grid)
    opposed = reversed_commands(recording, grid)
    import_regression()
    with threadpool_limits(1):
        plant = fit_plant(replace(recording, tilt=None) if opposed else recording, grid)
        scored = base.model_copy(update={"learner": learner})
        name, scores, beside = _scores(recording, plant, scored, rival)
        if not len(scores.time):
            raise _too_sparse(recording)
        refined = _refined(base, recording, plant)
        kernel = tune_kernel(recording, plant.thrust, refined)
    notes = [f"The learner's kernel was not tuned: {kernel.reason}."] * (not kernel.settings)
    notes += [f"{each[0].upper()}{each[1:]}." for each in scores.warnings]
    steps = np.diff(recording.time, prepend=0.0)
    most = base.max_command(recording.firmware, protocol=None)
    thrust_to_weight = plant.thrust_scale * most / FULL_SCALE_COMMAND / GRAVITY
    summary = {
        "drone": recording.drone,
        "cut": recording.cut,
        "airborne_s": float(steps[recording.airborne].sum()),
        "scored_s": float(np.minimum(np.diff(scores.time), LEARNER_TUNING.window.max_gap).sum()),
        "mass_kg": base.mass,
        "thrust_scale_m_s2": plant.thrust_scale,
        "full_scale_thrust_n": plant.thrust_scale * base.mass,
        "thrust_to_weight": thrust_to_weight,
        "delay_s": plant.delay,
        "thrust_lag_s": plant.thrust_lag,
        "tilt_lag_s": plant.tilt_lag,
        "tilt_gain": plant.tilt_gain,
        "drag_horizontal_per_s": plant.drag[0],
        "drag_vertical_per_s": plant.drag[1],
        "learner": name,
        **scores.summary(),
        "default_gp": beside.summary() if beside else None,
        "kernel": kernel.settings or None,
        "notes": [*recording.notes, *_advice(recording, plant, opposed, thrust_to_weight), *notes],
    }
    return Identified(summary, with_learner(refined, **kernel.settings))


def _scores(
    recording: Recording, plant: Plant, airframe: Airframe, rival: Any
) -> tuple[str, Scores, Scores | None]:
    """The scored learner's name and scores, and beside a rival those of the default GP."""
    score = partial(score_learner, recording, plant.thrust, airframe)
    if rival is None:
        return airframe.learner.kind, score(), None
    name = rival if isinstance(rival, str) else UserCode(learner=rival).names.learner
    return name, score(rival), score("calibrated")


def _airborne_grid(recording: Recording) -> Grid:
    if recording.height.max() <= CLEARANCE:
        raise InputError(
            f"{recording.source}: the drone never lifts off: it rises "
            f"{max(recording.height.max(), 0):.2f} m, and must pass {CLEARANCE} m"
        )
    if not recording.airborne.any():
        raise InputError(
            f"{recording.source}: the drone never lifts off under its own thrust: while it is up, "
            f"the command stays under {IDLE * FULL_SCALE_COMMAND:.0f} of {FULL_SCALE_COMMAND}. "
            "If the thrust is in another unit, scale it, as in --column 'thrust=NAME*65535'"
        )
    grid = Grid(recording)
    if (usable := grid.usable.sum() * STEP) < MIN_FLIGHT:
        if np.median(np.diff(recording.time)) > 1 / LEAST_RATE:
            raise _too_sparse(recording)
        raise InputError(
            f"{recording.source}: only {usable:.1f} s of the flight is airborne, upright and "
            f"tracked without gaps; at least {MIN_FLIGHT:.0f} s is needed"
        )
    return grid


def _too_sparse(recording: Recording) -> InputError:
    rate = 1 / np.median(np.diff(recording.time))
    return InputError(
        f"{recording.source}: it has {rate:.3g} rows a second with a new pose: too sparse. "
        f"At least {LEAST_RATE} a second without gaps are needed, and 100 are best"
    )


def _refuse_reversed_attitude(recording: Recording, grid: Grid) -> None:
    if not (names := reversed_angles(recording, grid)):
        return
    mend = "Check the order and signs of the quaternion, and that the body's x is the drone's front"
    if all(name in recording.negations for name in names):
        mend = "Give " + " ".join(recording.negations[name] for name in names)
    known = " The firmware logs its pitch with that sign." if names == ("pitch",) else ""
    raise InputError(
        f"{recording.source}: the {' and '.join(names)} look{'s' * (len(names) == 1)} reversed: "
        f"the drone does not accelerate the way that it leans.{known} {mend}"
    )


def _tilt_is_plausible(plant: Plant) -> bool:
    low, high = PLAUSIBLE_TILT_GAIN
    return plant.tilt_gain is not None and low <= plant.tilt_gain <= high


def _advice(
    recording: Recording, plant: Plant, opposed: tuple[str, ...], thrust_to_weight: float
) -> list[str]:
    notes = []
    if recording.tilt is None:
        notes.append("The file has no commanded roll and pitch, so the tilt was not fitted.")
    elif opposed:
        mend = " ".join(recording.negations.get(name, "") for name in opposed).strip()
        notes.append(
            f"The tilt goes against {' and '.join(opposed)}, so it was not fitted: check the signs"
            + (f". To reverse them, give {mend}" if mend else ", and which way the body faces.")
        )
    elif plant.tilt_gain is not None and not _tilt_is_plausible(plant):
        notes.append(
            "The tilt does not follow its commands, so its fit is not written: check their signs "
            "and units, and that the rigid body's x is the drone's front."
        )
    if plant.delay is not None and abs(plant.delay - recording.expected_delay) > 0.01:
        notes.append(
            f"Commands took {plant.delay:.3f} s to act, and the lags come on top of that. "
            "For flights over the same link, set `control.delay` to it."
        )
    if thrust_to_weight < SCARCE_THRUST:
        notes.append(
            f"Thrust is scarce: the largest setpoint lifts {thrust_to_weight:.2f} times the weight."
        )
    return notes


def _refined(base: Airframe, recording: Recording, plant: Plant) -> Airframe:
    full_scale = plant.thrust_scale * base.mass
    if recording.airframe is None:  # the firmware's release is unknown, and so are other releases'
        scales = [(base.thrust[0].since, full_scale)]
    else:
        ratio = full_scale / base.full_scale_thrust(recording.firmware)
        scales = [(scale.since, scale.full_scale * ratio) for scale in base.thrust]
    fitted = {"thrust_lag": plant.thrust_lag}
    if _tilt_is_plausible(plant):
        fitted |= {"tilt_lag": plant.tilt_lag, "tilt_gain": plant.tilt_gain}
    update: dict[str, Any] = {k: round(v, 3) for k, v in fitted.items() if v is not None}
    update["thrust"] = tuple(ThrustScale(since=s, full_scale=round(f, 4)) for s, f in scales)
    update["drag"] = tuple(
        old if new is None else round(new * base.mass, 5)
        for old, new in zip(base.drag, plant.drag, strict=True)
    )
    return base.model_copy(update=update)


def write_airframe(airframe: Airframe, path: Path) -> None:
    """A complete airframe file, never over an existing one."""
    stored = airframe.model_dump(mode="json", exclude_none=True)
    if not airframe.devices:  # so that adding a list cannot repeat the key
        del stored["devices"]
    # Only what differs from this kind's defaults, so that better defaults reach the file.
    usual = LearnerSettings(kind=airframe.learner.kind).model_dump()
    stored["learner"] = {k: v for k, v in stored["learner"].items() if k == "kind" or v != usual[k]}
    yaml = YAML()
    yaml.default_flow_style, yaml.width = None, 200
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(
                "# Written by `cfswarm identify`. Thrust (N) and drag (N s/m) were fitted per\n"
                "# unit mass: if you change the mass, scale them with it.\n"
            )
            yaml.dump(stored, file)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
