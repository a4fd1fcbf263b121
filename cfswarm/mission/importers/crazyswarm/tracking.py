"""How each robot of a fleet is tracked, and the `mocap` section that serves them."""

from typing import Any

from cfswarm.mission.files.document import shorten
from cfswarm.mission.importers.crazyswarm.fleet import FleetFile, Robot, mapping, number, position
from cfswarm.mission.schema.markers import layout_mistake

Layout = list[list[float]]  # points in the body frame, m

_SYSTEMS = {name: name for name in ("optitrack", "vicon", "qualisys", "vrpn")}
_SYSTEMS["optitrack_closed_source"] = "optitrack"
# The layouts of Crazyswarm2's sample files, for a fleet that comes without its own.
_SAMPLES: dict[str, Layout] = {
    "default": [[0, 0, 0.022], [-0.042, 0.042, 0], [-0.042, -0.042, 0], [0.042, -0.042, 0]],
    "mocap_deck": [[0.03, 0, -0.01], [0, -0.03, -0.01], [-0.015, 0, -0.01], [0, 0.03, -0.01]],
    "default_single_marker": [[0.018, 0.004, 0.016]],
}


def tracking_keys(fleet: FleetFile, robot: Robot) -> dict[str, Any]:
    """The drone's `tracking` and `markers`. A rigid body needs neither."""
    # CrazySim has no motion-capture stream, whatever the robot's type says.
    simulated = str(robot.uri).startswith("udp://") and "sim" in robot.kind.lower()
    if robot.tracking == "onboard" or simulated:
        note = "it flies on its own estimate (Lighthouse, Loco or CrazySim)"
        fleet.ask(f"{note}; if it is a rigid body of the mocap, set `tracking: body`", robot.name)
        return {"tracking": "onboard"}
    if robot.tracking == "markers" and (markers := _markers(fleet, robot)):
        return {"tracking": "markers", "markers": markers}
    if robot.tracking is None:
        note = "the files do not say how it is tracked: stream a rigid body with the drone's name"
        fleet.ask(f"{note}, or set its `tracking`", robot.name)
    return {}


def _markers(fleet: FleetFile, robot: Robot) -> Layout | None:
    name = shorten(robot.layout)
    if robot.layout not in fleet.layouts:
        single = "single" in f"{robot.layout} {robot.kind}".lower()
        sample = name if name in _SAMPLES else "default_single_marker" if single else "default"
        missing = f"the layout `{name}` was not found" if name else "its type names no layout"
        fleet.ask(
            f"tracked from raw markers, but {missing}: `markers` is Crazyswarm2's sample "
            f"`{sample}`; make it the drone's own",
            robot.name,
        )
        return [list(point) for point in _SAMPLES[sample]]
    markers = _points(mapping(fleet.layouts[robot.layout]))
    mistake = "its points are not x, y, z" if markers is None else layout_mistake(markers)
    if mistake:
        note = f"the marker layout `{name}` cannot be used ({mistake})"
        fleet.ask(f"{note}: give it `tracking` and `markers`, or a rigid body", robot.name)
    return None if mistake else markers


def _points(layout: dict[str, Any]) -> Layout | None:
    """Each marker lies at its point plus the layout's offset."""
    given = layout.get("points")
    listed = given if isinstance(given, list) else list(mapping(given).values())
    count = number(layout.get("numPoints"))
    points = [point for item in listed if (point := position(item))]
    offset = position(layout.get("offset", [0, 0, 0]))
    if offset is None or not points or len(points) < len(listed):
        return None
    used = points[: int(count)] if count and count >= 1 else points
    return [[round(a + b, 6) + 0.0 for a, b in zip(point, offset, strict=True)] for point in used]


def mocap_section(fleet: FleetFile, kinds: set[str]) -> dict[str, Any] | None:
    """`kinds` are the drones' kinds of `tracking`."""
    given = fleet.mocap
    system = _SYSTEMS.get(str(given.get("type")).lower())
    if kinds == {"onboard"}:
        if system:
            fleet.skip("the motion capture's settings, which no drone needs")
        return None
    if not given:
        fleet.ask("no motion_capture.yaml or hover_swarm.launch lies beside it: add `mocap`")
    elif system is None:
        kind = shorten(str(given["type"]))
        fleet.ask(f"mocap type `{kind}` has no driver here: add `mocap`, with type vrpn or zmq")
    if system is None:
        return None
    if "markers" in kinds and system == "vicon":
        fleet.ask("Vicon's markers need the `vicon` extra: pip install pyvicon-datastream")
    if "markers" in kinds and system == "vrpn":
        fleet.ask("VRPN carries no markers: set `mocap.type` to the vendor's own")
    mocap: dict[str, Any] = {"type": system}
    if given["hostname"]:
        mocap["hostname"] = str(given["hostname"])
    else:
        fleet.ask("set `mocap.hostname`")
    options = {k: v for k, v in given["options"].items() if isinstance(v, str | int) and v != ""}
    return mocap | ({"options": options} if options else {})
