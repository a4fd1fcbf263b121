"""`cfswarm identify`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from cfswarm.cli.common import AsJson, Learner, Output
from cfswarm.core.errors import InputError

DEFAULT_AIRFRAME = "cf21plus"

_LINES = (
    ("Airborne", "airborne_s", "{:.1f} s"),
    ("Scored", "scored_s", "{:.1f} s"),
    ("Mass, as given", "mass_kg", "{:.4g} kg"),
    ("Thrust at 65535", "full_scale_thrust_n", "{:.3f} N"),
    ("Thrust to weight", "thrust_to_weight", "{:.2f}"),
    ("Delay", "delay_s", "{:.3f} s"),
    ("Thrust lag", "thrust_lag_s", "{:.3f} s"),
    ("Tilt lag", "tilt_lag_s", "{:.3f} s"),
    ("Tilt gain", "tilt_gain", "{:.2f}"),
    ("Horizontal drag", "drag_horizontal_per_s", "{:.2f} 1/s"),
    ("Vertical drag", "drag_vertical_per_s", "{:.2f} 1/s"),
    ("Residual, RMS", "residual_rms_m_s2", "{:.3f} m/s^2"),
    ("After learning, RMS", "learned_rms_m_s2", "{:.3f} m/s^2"),
    ("Inside the bound", "gp_coverage", "{:.1%}"),
    ("Median bound", "median_bound_m_s2", "{:.2f} m/s^2"),
    ("Inside split bounds", "split_coverage", "{:.1%}"),
    ("Level, median", "median_level_bound_m_s2", "{:.2f} m/s^2"),
    ("Vertical, median", "median_vertical_bound_m_s2", "{:.2f} m/s^2"),
)


def identify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A flight log, or a CSV.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the fit as an airframe file.")
    ] = None,
    airframe: Annotated[
        str | None,
        typer.Option(
            help="Name or file that gives the mass, the learner's settings and all that is not "
            f"fitted. Default: the log's own, or {DEFAULT_AIRFRAME}, with the default learner."
        ),
    ] = None,
    drone: Annotated[
        str | None, typer.Option(help="Which drone of a log. Default: the first.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=HEADER[*FACTOR]",
            help="Map a CSV's column. Repeatable. Names: t (s); x, y, z (m); qx, qy, qz, qw or "
            "roll, pitch, yaw (rad); thrust (0 to 65535); cmd_roll, cmd_pitch (rad, optional).",
        ),
    ] = None,
    learner: Learner = "",
    as_json: AsJson = False,
) -> None:
    """Fit an airframe to a recorded flight, and score and tune the learner on it."""
    if output and output.exists():
        raise InputError(f"{output}: it exists already; name a new file")
    from cfswarm.analysis.identify.airframe import identify_airframe, write_airframe
    from cfswarm.analysis.identify.read import read_recording
    from cfswarm.control.learning.settings import LearnerSettings
    from cfswarm.flight.user.code import built_in
    from cfswarm.flight.user.files import CodeFiles
    from cfswarm.mission.files.load import load_airframe

    rival = learner if built_in(learner) else CodeFiles(learner=learner).load().learner
    given = load_airframe(airframe) if airframe else None
    recording = read_recording(file, drone, column or [])
    base = given or recording.airframe or load_airframe(DEFAULT_AIRFRAME)
    settings = given.learner if given else LearnerSettings()
    with redirect_stdout(sys.stderr):  # a user's regressor may print
        found = identify_airframe(recording, base, settings, rival)
    text = _describe(recording.source, found.summary)
    if output:
        write_airframe(found.airframe, output)
        found_by_name = output.resolve().parent.name == "firmware_params"
        value = output.stem if found_by_name else output.resolve()
        text += f"\nWrote {output}. Give the drone `airframe: {value}`."
    console = Output(as_json)
    console.say(text)
    console.result(found.summary | {"output": str(output) if output else None})


def _describe(source: str, summary: dict[str, Any]) -> str:
    lines, beside = [source], summary["default_gp"] or {}
    for label, key, form in _LINES:
        value = "not shown by this flight" if summary[key] is None else form.format(summary[key])
        if key in beside:
            if key == next(iter(beside)):
                lines.append(f"  {'Learner':<21}{summary['learner']} (and the default GP)")
            value += f" ({form.format(beside[key])})"
        lines.append(f"  {label:<21}{value}")
    if kernel := summary["kernel"]:
        lines.append(f"  {'Tuned kernel':<21}" + ", ".join(f"{k} {v:g}" for k, v in kernel.items()))
    return "\n".join(lines + summary["notes"])
