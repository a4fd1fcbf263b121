"""What the operator is shown before arming."""

import math
from collections.abc import Collection, Sequence

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfswarm.cli.common import Output, counted
from cfswarm.core.findings import Finding
from cfswarm.core.text import printable
from cfswarm.flight.roll_call import Standing
from cfswarm.mission.schema.mission import Mission


def print_roll_call(console: Console, drones: Sequence[Standing], mission: Mission) -> None:
    if not drones:
        return
    rows: list[tuple[str, ...]] = [("Drone", "Battery", "Link", "Firmware", "Position, m", "")]
    rows += [(*_row(drone), "spare" * mission.drones[drone.name].spare) for drone in drones]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        line = "  ".join(map(set_cell_size, row, widths)).rstrip()
        console.print(line, style="" if number else "bold", soft_wrap=True)


def _row(drone: Standing) -> tuple[str, ...]:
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


def print_that_it_is_real(console: Console, mission: Mission) -> None:
    local = ("udp://127.", "radio://") if mission.radio.emulator_port else ("udp://127.",)
    text = "This is a REAL flight, not --sim: the motors will turn."
    if all((drone.uri or "").startswith(local) for drone in mission.drones.values()):
        text = "This is flown as a REAL flight, but every link leads to this computer."
    console.print(text, style="bold yellow")


def print_moved(console: Output, names: Collection[str]) -> None:
    if names:
        console.say(f"Starting from where the last flight landed: {', '.join(names)}.")


def print_rate(console: Console, mission: Mission, radio_rate: float | None) -> None:
    if radio_rate is None:
        return
    control = mission.at_radio_rate(radio_rate).control
    carried = f"The radios carry {radio_rate:.0f} setpoints a second to each drone"
    how = "control.rate is" if control.rate_is_given else "with no control.rate given, the rate is"
    console.print(f"{carried}; {how} {control.rate:g} Hz.", soft_wrap=True)


def print_findings(console: Console, findings: Sequence[Finding]) -> None:
    """A table of drone, cause and mend, then the verdict if it is a refusal."""
    table = Table(box=box.SIMPLE_HEAD, leading=1, show_edge=False, pad_edge=False)
    for title in ("Drone", "Cause", "Mend"):
        table.add_column(title, overflow="fold")
    for finding in sorted(findings, key=lambda finding: finding.warning):
        drone = printable(finding.drone or "(lab)")
        cause = ("Warning: " if finding.warning else "") + printable(finding.cause)
        mend = printable(finding.mend)
        if console.is_terminal:
            colour = "yellow" if finding.warning else "red"
            table.add_row(Text(drone, colour), Text(cause), Text(mend))
        else:  # whole lines, which can be searched and pasted
            console.print(Text(f"{drone} | {cause} | Mend: {mend}"), soft_wrap=True)
    if table.rows:
        console.print(table)
    if count := sum(not finding.warning for finding in findings):
        verdict = f"Preflight refused: {counted(count, 'problem')}. No motor turned."
        console.print(verdict, style="bold red")
