"""`cfswarm fleet`: find the drones, read their state, restart them, switch them off."""

import re
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfswarm.cli import common
from cfswarm.cli.help import Group, PlainCommand
from cfswarm.core.errors import Exit, InputError

if TYPE_CHECKING:
    from cfswarm.backends.firmware.fleet import Fleet
    from cfswarm.mission.schema.mission import Drone
    from cfswarm.mission.schema.radio import RadioSettings

fleet_app = typer.Typer(
    cls=Group, help="Look after the drones, with no motor turning.", no_args_is_help=True
)

LabPath = Annotated[Path, typer.Argument(metavar="LAB", help="A lab or mission file.")]
Names = Annotated[
    list[str] | None, typer.Argument(metavar="[DRONE]...", help="By default, all of them.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Also a drone that does not say whether it is flying.")
]
_FACTORY_ADDRESS = "E7E7E7E7E7"


@fleet_app.command(cls=PlainCommand)
def scan(
    lab: Annotated[
        Path | None, typer.Argument(metavar="[LAB]", help="Look for this file's drones.")
    ] = None,
    address: Annotated[
        list[str] | None, typer.Option(help="Look for this radio address. Repeatable.")
    ] = None,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
) -> None:
    """Search every channel for the lab's addresses, or else for the factory address."""
    from cfswarm.backends.firmware import fleet
    from cfswarm.backends.firmware.crtp import LinkError
    from cfswarm.mission.schema.uri import parse_radio_uri, receiver

    console = common.Output(as_json)
    drones, settings = _load(lab, None, overrides)
    uris = {name: drone.uri for name, drone in drones.items()}
    radios = {name: radio for name, uri in uris.items() if (radio := parse_radio_uri(uri))}
    addresses = [*map(_address, address or ()), *(radio.address for radio in radios.values())]
    if not addresses and not lab:
        addresses = [_FACTORY_ADDRESS]
    others = {name: uri for name, uri in uris.items() if name not in radios}
    probed = fleet.Fleet(others, settings)
    errors = [f"{name}: {cause}" for name, cause in probed.in_use().items()]
    found: list[dict[str, Any]] = [
        {"uri": result["uri"], "drone": name}
        for name, result in probed.probe().items()
        if not result["error"]
    ]
    if addresses := list(dict.fromkeys(addresses)):
        console.print(f"Searching every channel for {', '.join(addresses)}.")
        owners = {radio.receiver: name for name, radio in radios.items()}
        try:
            for uri in fleet.scan_radio(addresses, settings):
                found.append({"uri": uri, "drone": owners.get(receiver(uri))})
        except LinkError as failure:
            errors.append(str(failure))
    error = "\n".join(errors) or None
    missing = [name for name in uris if all(entry["drone"] != name for entry in found)]
    lines = [f"{entry['uri']}  {entry['drone'] or ''}".rstrip() for entry in found]
    if error:
        lines.append(error)
    else:
        lines += [f"{name} did not answer at {uris[name] or 'any uri'}" for name in missing]
    console.say("\n".join(lines) or "No drone answered.")
    console.result({"found": found, "missing": missing, "error": error})
    if error or missing or not found:
        raise typer.Exit(Exit.REFUSED)


@fleet_app.command(cls=PlainCommand)
def status(
    lab: LabPath,
    drones: Names = None,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
) -> None:
    """Show each drone's battery, firmware, state and link, and whether it can fly."""
    from cfswarm.backends.firmware.fitness import status_findings

    chosen, radio = _load(lab, drones, overrides)
    results = _fleet(chosen, radio).status()
    for name, result in results.items():
        findings = [] if result["error"] else status_findings(name, chosen[name], result)
        result["findings"] = [asdict(finding) for finding in findings]
        result["can_fly"] = not result["error"] and all(finding.warning for finding in findings)
    _show(results, _status_line, as_json)


@fleet_app.command(
    "off", cls=PlainCommand, help="Switch the drones off. Only their buttons switch them on again."
)
@fleet_app.command("reboot", cls=PlainCommand)
def power(
    context: typer.Context,
    lab: LabPath,
    drones: Names = None,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
    force: Force = False,
) -> None:
    """Restart the drones, which clears a lock. Keep them still while they start."""
    fleet = _fleet(*_load(lab, drones, overrides))
    if context.info_name == "off":
        _show(fleet.switch_off(force), lambda result: "switched off", as_json)
    else:
        _show(fleet.reboot(force), lambda result: "restarted", as_json)


def _load(
    lab: Path | None, names: list[str] | None, overrides: list[str] | None
) -> tuple[dict[str, "Drone"], "RadioSettings"]:
    """These drones, and the lab's `radio` section."""
    from cfswarm.mission.files.document import no_drone
    from cfswarm.mission.files.load import load_mission
    from cfswarm.mission.schema.radio import RadioSettings

    if lab is None:
        return {}, RadioSettings()
    mission = load_mission(lab, overrides or ())
    drones = mission.drones
    for name in names or ():
        if name not in drones:
            raise InputError(f"{lab}: {no_drone(name, drones)}")
    return {name: drones[name] for name in names or drones}, mission.radio


def _fleet(drones: dict[str, "Drone"], radio: "RadioSettings") -> "Fleet":
    from cfswarm.backends.firmware.fleet import Fleet

    onboard = [name for name, drone in drones.items() if drone.tracking == "onboard"]
    return Fleet({name: drone.uri for name, drone in drones.items()}, radio, onboard)


def _address(text: str) -> str:
    if found := re.fullmatch(r"(?:0X)?([0-9A-F]{1,10})", text.strip().upper()):
        return found[1].zfill(10)
    raise InputError(f"--address {text}: expected ten hexadecimal digits, such as E7E7E7E701")


def _status_line(result: dict[str, Any]) -> str:
    battery = "? V" if result["battery_v"] is None else f"{result['battery_v']:.2f} V"
    states = ["state unknown"] if result["state"] is None else result["state"] or ["not ready"]
    state = ", ".join(states).replace("armed, auto_arm", "always armed").replace("_", " ")
    drone = f"{battery}  {result['device'] or '?'}  firmware {result['firmware'] or '?'}  {state}"
    strength = "?" if result["rssi_dbm"] is None else result["rssi_dbm"]
    quality, rate = result["link_quality"], result["packets_per_s"]
    lines = [f"{drone}  link quality {quality:.0%}, signal {strength} dBm, {rate} packets/s"]
    for finding in result["findings"]:
        verdict = "Warning" if finding["warning"] else "Cannot fly"
        lines.append(f"    {verdict}: {finding['cause']} | Mend: {finding['mend']}")
    return "\n".join(lines)


def _show(
    results: dict[str, dict[str, Any]], describe: Callable[[dict[str, Any]], str], as_json: bool
) -> None:
    console = common.Output(as_json)
    width = max(map(len, results))
    failed = [name for name, r in results.items() if r["error"] or not r.get("can_fly", True)]
    for name, result in results.items():
        line = f"{name:{width}}  {result['uri'] or '-'}  {result['error'] or describe(result)}"
        console.say(line, "red" if name in failed else None)
    if any("can_fly" in result for result in results.values()):
        count = f"{len(results) - len(failed)} of {len(results)} can fly"
        console.print(f"{count}. `cfswarm check` also looks at tracking and the mission.")
    console.result({"drones": results})
    if failed:
        raise typer.Exit(Exit.REFUSED)
