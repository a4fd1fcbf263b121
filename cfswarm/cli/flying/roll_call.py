"""What the operator is shown before arming."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.cells import cell_len, set_cell_size
from rich.console import Console

from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.flight.roll_call import Standing
    from cfswarm.mission.schema.mission import Mission


def print_roll_call(console: Console, drones: Sequence["Standing"]) -> None:
    if not drones:
        return
    rows = [("Drone", "Battery", "Link", "Firmware", "Position, m"), *map(_row, drones)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        line = "  ".join(map(set_cell_size, row, widths)).rstrip()
        console.print(line, style="" if number else "bold", soft_wrap=True)


def _row(drone: "Standing") -> tuple[str, ...]:
    quality = drone.info.link_quality
    link = "ok" if quality is None else f"{quality:.0%}"
    seen = all(map(math.isfinite, drone.position))
    return (
        printable(drone.name),
        "?" if math.isnan(drone.battery) else f"{drone.battery:.2f} V",
        link if drone.answers else "silent",
        printable(drone.info.firmware or "?"),
        " ".join(f"{value:z5.2f}" for value in drone.position) if seen else "not seen",
    )


def print_that_it_is_real(console: Console, mission: "Mission") -> None:
    local = ("udp://127.", "radio://") if mission.radio.emulator_port else ("udp://127.",)
    text = "This is a REAL flight, not --sim: the motors will turn."
    if all((drone.uri or "").startswith(local) for drone in mission.drones.values()):
        text = "This is flown as a REAL flight, but every link leads to this computer."
    console.print(text, style="bold yellow")
