"""`cfswarm emulate`: serve the simulated lab to the real drivers."""

import json
import math
import os
import re
import shlex
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from cfswarm.cli.common import AsJson, MissionPath, Overrides, Seed, print_json
from cfswarm.core.errors import InputError
from cfswarm.core.text import printable


def emulate(
    path: MissionPath,
    seed: Seed = 0,
    overrides: Overrides = None,
    duration: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many seconds, not at Ctrl-C.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(help="A new JSON file for what really happened.")
    ] = None,
    as_json: AsJson = False,
    radio: Annotated[
        bool, typer.Option("--radio", help="Serve Crazyradio dongles, in place of UDP peers.")
    ] = False,
    lab: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A new file for the emulated lab. Default: a temporary one."
        ),
    ] = None,
) -> None:
    """Serve the simulated lab on loopback, and write a lab file that every command can use."""
    from importlib.metadata import entry_points

    from cfswarm.backends.workers import take_real_time_priority
    from cfswarm.flight.operator.signals import handling
    from cfswarm.mission.files.load import load_mission
    from cfswarm.mission.planning.tracked import missing_mocap

    mission = load_mission(path, overrides or [])
    for finding in missing_mocap(mission):
        _tell(f"Warning: {finding.cause}. The emulator adds cameras.")
    factory = entry_points(group="cfswarm.emulators")["sim"].load()
    with ExitStack() as stack:
        emulator = stack.enter_context(closing(factory(mission, seed, radio)))
        signals: list[int] = []
        endings = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
        stack.enter_context(handling(dict.fromkeys(endings, lambda n, _: signals.append(n))))
        settings = [*(overrides or []), *emulator.overrides]
        lab = stack.enter_context(_lab_file(path, settings, lab))
        truth_file = stack.enter_context(_create(truth, "--truth")) if truth else None

        rehearse = bool(mission.sim.station_faults)
        command = _fly_command(path, settings, rehearse)
        short = [*(overrides or []), f"lab={json.dumps(str(lab), ensure_ascii=False)}"]
        if re.fullmatch(r"[\w/.-]+", str(lab)):
            short[-1] = f"lab={lab}"
        _tell(f"The lab is up; Ctrl-C stops it. Use this file in place of your lab's:\n{lab}")
        if as_json:
            print_json({"command": command, "overrides": settings, "lab": str(lab)})
        elif not mission.steps:
            _tell("Try this from another terminal:")
            print(printable(shlex.join(["cfswarm", "check", str(lab)])), flush=True)
        else:
            if _lead_to_one_lab(path, settings, short):
                command = _fly_command(path, short, rehearse)
            _tell("Fly the mission from another terminal:")
            print(printable(command), flush=True)

        if radio:  # a real dongle does not wait for a core
            take_real_time_priority()
        emulator.run(lambda: bool(signals), math.inf if duration is None else duration)
        report = emulator.report()
        if truth_file:
            json.dump(report, truth_file, indent=1)
        _tell(_describe(report))


@contextmanager
def _lab_file(mission: Path, settings: list[str], path: Path | None) -> Iterator[Path]:
    """It is removed afterwards, since its ports close with the emulator."""
    from cfswarm.mission.files.lab_copy import lab_copy
    from cfswarm.mission.files.load import load_mission

    with tempfile.TemporaryDirectory(prefix="cfswarm-lab-") as folder:
        path = (path or Path(folder, "lab.yaml")).absolute()
        text = lab_copy(load_mission(mission, settings), path.parent)
        with _create(path, "--lab") as file:
            file.write(f"# Written by `cfswarm emulate`, and removed when it stops.\n{text}")
        try:
            yield path
        finally:
            path.unlink(missing_ok=True)


def _fly_command(mission: Path, settings: list[str], rehearse: bool) -> str:
    words = ["cfswarm", "fly", os.path.abspath(mission)]  # noqa: PTH100 (keeps links as typed)
    words += [word for setting in settings for word in ("--set", setting)]
    return shlex.join(words + ["--rehearse"] * rehearse)


def _lead_to_one_lab(mission: Path, settings: list[str], others: list[str]) -> bool:
    """A mission's own addresses win over its lab's, and would lead to the real drones."""
    from cfswarm.mission.files.load import load_mission

    one, two = load_mission(mission, settings), load_mission(mission, others)
    return (one.drones, one.mocap, one.radio) == (two.drones, two.mocap, two.radio)


def _create(path: Path, option: str) -> TextIO:
    try:
        return path.open("x", encoding="utf-8")
    except FileExistsError:
        raise InputError(f"{path} exists; give {option} a new file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _tell(text: str) -> None:
    with suppress(OSError):  # the terminal may be gone
        print(printable(text), file=sys.stderr, flush=True)


def _describe(report: dict[str, Any]) -> str:
    drones = report["drones"]
    rows = {}
    if report["min_separation"] is not None:
        rows["min separation"] = (
            f"{report['min_separation']:.2f} (closest {report['min_distance_m']:.3f} m)"
        )
    impacts = (f"{name} {drone['impact_speed_m_s']:.2f}" for name, drone in drones.items())
    rows["impact, m/s"] = ", ".join(impacts)
    rows["in the air"] = ", ".join(n for n, drone in drones.items() if not drone["on_floor"])
    rows["locked"] = ", ".join(report["locked"])
    if hits := report["hit_obstacle"].items():
        rows["hit an obstacle"] = ", ".join(f"{name} hit obstacle {k}" for name, k in hits)
    if rates := [d["setpoints_per_s"] for d in drones.values() if d["setpoints_per_s"]]:
        rows["setpoints a second"] = f"{min(rates):.1f} to {max(rates):.1f}"
    for label in ("frame to setpoint", "setpoint gap"):
        if times := report[f"{label.replace(' ', '_')}_ms"]:
            rows[f"{label}, ms"] = "median {p50}, p99 {p99}, max {max}".format(**times)
    lines = (f"  {label:<22} {text or 'none'}" for label, text in rows.items())
    return "\n".join([f"What really happened, in {report['duration_s']:.1f} s:", *lines])
