"""Drones per dongle, through our driver and through cflib's, on emulated dongles.

`rates` times the rounds as preflight does, streams at the rate that a flight would then choose,
and counts what arrives. `flights` crosses a ring with the real `fly` command, also with faults.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.scenarios import ring_swap
from cfswarm.backends.firmware.connect import connect_all
from cfswarm.backends.firmware.findings import measured_rounds
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.radio.rounds import plan_round
from cfswarm.backends.workers import take_real_time_priority

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.crtp_peer import Peer
from support.dongle import Dongle, plug_in
from support.emulator import emulator

SECONDS = 1.0
COUNTS = (1, 2, 4, 6, 8, 12, 16, 24)
SET_UPS = {
    "ours, 5.4": ("cfswarm", "5.4"),
    "ours, PA": ("cfswarm", "PA"),
    "cflib, 5.4": ("cflib", "5.4"),
}


class Flight(NamedTuple):
    drones: int
    dongle: str = "5.4"
    driver: str = "cfswarm"
    fault: str = ""
    kill: str = ""  # the end of a process's command line


FLIGHTS = {
    "8": Flight(8),
    "16": Flight(16),
    "6-old": Flight(6, "PA"),
    "6-cflib": Flight(6, driver="cflib"),
    "usb-error": Flight(8, fault="{kind: usb_error, at: 6}"),
    "unplugged": Flight(8, fault="{kind: dongle_unplugged, at: 6, duration: 1}"),
    "link-killed": Flight(8, kill="link.process"),
    "link-killed-cflib": Flight(6, driver="cflib", kill="link.process"),
    "link-killed-old": Flight(6, "PA", kill="link.process"),
}


def measure_rate(count: int, driver: str, version: str, silent: int = 0) -> str:
    """What the worst drone got, of the rate that was chosen, and what the files would plan."""
    peers = {f"radio://0/80/2M/E7E7E7E7{i + 1:02X}": Peer() for i in range(count)}
    plug_in([Dongle(peers, version)])
    with closing(Links({uri: uri for uri in peers}, driver)) as links:
        reports: dict = {}
        drones = connect_all(links, {uri: {} for uri in peers}, reports)
        (measured,) = measured_rounds(reports)
        rate = min(int(measured.rate), 100)
        listeners = list(peers.values())
        for peer in listeners[:silent]:
            peer.deaf = True
        start = time.monotonic()
        for tick in range(round(SECONDS * rate)):
            for drone in drones.values():
                drone.send_setpoint(0, 0, 0, tick + 1)
                drone.telemetry.update(time.monotonic())
            time.sleep(max(start + (tick + 1) / rate - time.monotonic(), 0))
        time.sleep(1 / rate)
    worst = min(sum(thrust > 0 for *_, thrust in peer.setpoints()) for peer in listeners[silent:])
    planned = min(plan_round("0", measured.uris, measured.inline).rate, 100)
    return f"{worst / SECONDS:.0f} of {rate} ({planned:.0f})"


def print_rates() -> None:
    print(f"| Drones | {' | '.join(SET_UPS)} |\n" + "|---" * (1 + len(SET_UPS)) + "|")
    for count, silent in [*((count, 0) for count in COUNTS), (8, 1)]:
        cells = " | ".join(measure_rate(count, *each, silent) for each in SET_UPS.values())
        print(f"| {count}{', one gone silent' * silent} | {cells} |", flush=True)


def fly(flight: Flight) -> tuple[dict, dict]:
    """The flight's summary, and the emulator's report."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ring.yaml"
        path.write_text(ring_swap(flight.drones).model_dump_json(exclude_defaults=True))
        settings = (f"sim.dongle={flight.dongle}", f"sim.faults=[{flight.fault}]")
        with emulator(path, *settings, f"radio.driver={flight.driver}", radio=True) as lab:
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            with psutil.Popen([*lab.fly, "--yes", "--json"], cwd=folder, **pipes) as station:
                if flight.kill:
                    next(
                        line for line in station.stderr if line.split()[-1:] in (["goto"], ["swap"])
                    )
                    time.sleep(1.5)
                    next(
                        c for c in station.children() if flight.kill in " ".join(c.cmdline())
                    ).kill()
                output, errors = station.communicate()
    summary = json.loads(output)
    if summary["outcome"] == "refused":
        raise RuntimeError(errors)
    return summary, lab.truth


def print_flights(names: list[str]) -> None:
    print(
        "| Flight | Outcome | Rate, Hz | Setpoints a second, worst drone | Longest gap, ms "
        "| Separation | Goal error, m | Touch-down, m/s | Locked | Missed ticks | Events |\n"
        + "|---" * 11
        + "|"
    )
    for name in names:
        summary, truth = fly(FLIGHTS[name])
        rate = min(drone["setpoints_per_s"] for drone in truth["drones"].values())
        events = dict.fromkeys(e["kind"] for e in summary["events"] if e["level"] != "info")
        print(
            f"| {name} | {summary['outcome']} | {summary['rate_hz']:g} | {rate:.1f} "
            f"| {truth['setpoint_gap_ms']['max']:.0f} "
            f"| {truth['min_separation']:.2f} | {summary['goal_error_m'] or float('nan'):.3f} "
            f"| {truth['impact_speed_m_s']:.2f} | {len(truth['locked'])} "
            f"| {summary['deadline_misses']} | {', '.join(events)} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    everything = ["rates", *FLIGHTS]
    parser.add_argument("cases", nargs="*", default=everything, help=", ".join(everything))
    cases = parser.parse_args().cases
    if "rates" in cases:
        with ThreadPoolExecutor(1, initializer=take_real_time_priority) as thread:
            thread.submit(print_rates).result()  # with the priority of the link process
        print()
    if flights := [name for name in cases if name != "rates"]:
        print_flights(flights)


if __name__ == "__main__":
    main()
