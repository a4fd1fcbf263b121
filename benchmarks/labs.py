"""Each kind of tracking, and other labs' fleets, flown at wire level against `emulate`.

python -m benchmarks.labs [--radio] [KIND ...]
python -m benchmarks.labs [--radio] --fleets FLEET.yaml ...

A kind flies the exchange. A fleet is a Crazyswarm file: it is imported, and takes off, swaps and
lands with only the settings that `emulate` prints. Exits 1 unless every flight is good.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from cfswarm.analysis.campaign.tracking import KINDS, compact, kinds_by_drone, tracking_overrides
from cfswarm.mission.files.load import load_mission

EXCHANGE = Path(__file__).parents[1] / "missions" / "exchange.yaml"
CFSWARM = (sys.executable, "-m", "cfswarm")
SYSTEMS = ("crazysim", "loco")  # `onboard` is Lighthouse
LIMIT = 240  # s


def settings_of(kind: str) -> list[str]:
    names = load_mission(EXCHANGE).names
    overrides, faults = tracking_overrides(
        kinds_by_drone(names, "onboard" if kind in SYSTEMS else kind)
    )
    overrides += [f"sim.positioning={kind}"] * (kind in SYSTEMS)
    return [*overrides, f"sim.faults={compact(faults)}", "sim.heading_deg=random"]


def flags(settings: list[str]) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


def fly(label: str, mission: Path, settings: list[str], radio: bool, folder: Path) -> bool:
    truth_file = folder / f"{label}.json"
    serve = [
        *CFSWARM,
        "emulate",
        str(mission),
        "--json",
        "--duration",
        str(LIMIT),
        *flags(settings),
    ]
    serve += ["--truth", str(truth_file)] + ["--radio"] * radio
    with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as lab:
        try:
            assert lab.stdout is not None
            addresses = json.loads(lab.stdout.readline())["overrides"]
            command = [*CFSWARM, "fly", str(mission), "--yes", "--json", *flags(addresses)]
            flown = subprocess.run(command, capture_output=True, cwd=folder, timeout=LIMIT)
        finally:
            lab.terminate()
    summary, truth = json.loads(flown.stdout), json.loads(truth_file.read_text())
    if summary["outcome"] != "completed":
        causes = [finding["cause"] for finding in summary["findings"] if not finding["warning"]]
        causes += [event["message"] for event in summary["events"] if event["level"] == "fault"]
        print(f"| {label} | {summary['outcome']}: {'; '.join(causes[:2])} | | | |", flush=True)
        return False
    separation, error = truth["min_separation"], summary["goal_error_m"]
    impact = max(drone["impact_speed_m_s"] for drone in truth["drones"].values())
    apart = "" if separation is None else f"{separation:.2f}"
    print(f"| {label} | completed | {apart} | {100 * error:.1f} | {impact:.2f} |", flush=True)
    return (separation is None or separation >= 1) and error < 0.08 and impact < 0.7


def fly_fleet(fleet: Path, radio: bool, folder: Path) -> bool:
    lab, mission = folder / f"{fleet.stem}-lab.yaml", folder / f"{fleet.stem}.yaml"
    subprocess.run([*CFSWARM, "import", fleet, "-o", lab], check=True, capture_output=True)
    mission.write_text(json.dumps({"lab": lab.name, "steps": [{"takeoff": 1.0}, "swap", "land"]}))
    if any(drone.airframe.placeholder for drone in load_mission(lab).drones.values()):
        print(f"| {fleet.stem} | imported; its vehicles are not Crazyflies | | | |", flush=True)
        return True
    return fly(fleet.stem, mission, [], radio, folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join((*KINDS, *SYSTEMS)))
    parser.add_argument("--fleets", nargs="+", type=Path, default=[])
    parser.add_argument("--radio", action="store_true", help="through an emulated dongle")
    given = parser.parse_args()
    print("| Lab | Outcome | Least separation | Goal error, cm | Touch-down, m/s |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        os.environ["XDG_STATE_HOME"] = name  # where flights note their landings
        kinds = given.kinds or ([] if given.fleets else [*KINDS, *SYSTEMS])
        good = [fly(kind, EXCHANGE, settings_of(kind), given.radio, Path(name)) for kind in kinds]
        good += [fly_fleet(fleet, given.radio, Path(name)) for fleet in given.fleets]
    sys.exit(not all(good))
