"""`cfswarm import`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from cfswarm.cli.common import AsJson, Output, counted
from cfswarm.core.errors import InputError


def import_fleet(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Crazyswarm's crazyflies.yaml.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="LAB", help="The new lab file.")
    ] = Path("lab.yaml"),
    as_json: AsJson = False,
) -> None:
    """Convert a Crazyswarm or Crazyswarm2 fleet into a lab file."""
    from cfswarm.mission.files.textfile import write_new
    from cfswarm.mission.importers.crazyswarm.convert import convert_fleet
    from cfswarm.mission.importers.crazyswarm.write import lab_text

    conversion = convert_fleet(file)
    conversion = replace(conversion, to_do=_findings(conversion.lab) + conversion.to_do)
    text = lab_text(conversion)
    if (output.resolve().parent.parent / "schema" / "lab.schema.json").is_file():
        text = "# yaml-language-server: $schema=../schema/lab.schema.json\n" + text
    if not write_new(output, text.encode()):
        raise InputError(f"{output}: already exists; move it away, or give another name with -o")
    drones = list(conversion.lab["drones"])
    lines = [f"Wrote {output} with {counted(len(drones), 'drone')}."]
    for title, notes in (("To do", conversion.to_do), ("Not carried over", conversion.left_out)):
        lines += ["", f"{title}:", *(f"- {note}" for note in notes)] if notes else []
    console = Output(as_json)
    console.say("\n".join(lines))
    listed = {"to_do": conversion.to_do, "left_out": conversion.left_out}
    console.result({"lab": str(output), "drones": drones, **listed})


def _findings(lab: dict[str, Any]) -> list[str]:
    """What `cfswarm check --offline` will say about the new lab."""
    from cfswarm.backends.radio.budget import check_radio_budget
    from cfswarm.mission.files.load import mission_from_dict
    from cfswarm.mission.planning.feasibility import check_plan

    if not any(drone.get("enabled", True) for drone in lab["drones"].values()):
        return []
    # With no base, a `firmware_params/` near the working directory could stand in for ours.
    mission = mission_from_dict(lab, base=Path(__file__).parent)
    findings = check_plan(mission) + check_radio_budget(mission)
    return [f"{finding.cause}: {finding.mend}" for finding in findings]
