"""Writes a converted fleet as a lab file that reads as if someone had typed it."""

import io
import textwrap
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from cfswarm.core.text import printable
from cfswarm.mission.importers.crazyswarm.convert import Conversion


def lab_text(conversion: Conversion) -> str:
    sources = ", ".join(source.name for source in conversion.sources)
    lines = _comment(f"Converted by `cfswarm import` from {sources}.")
    for title, notes in (("To do", conversion.to_do), ("Not carried over", conversion.left_out)):
        lines += ["#", f"# {title}:"] if notes else []
        lines += [line for note in notes for line in _comment(f"- {note}")]
    lab = _styled(conversion.lab)
    shared: dict[str, CommentedMap] = {}
    for drone in lab["drones"].values():
        if parameters := drone.get("firmware_params"):
            parameters.yaml_set_anchor(f"params{len(shared) + 1}")
            drone["firmware_params"] = shared.setdefault(repr(parameters), parameters)
    if len(shared) < sum("firmware_params" in drone for drone in lab["drones"].values()):
        lines += ["#", "# `*params1` repeats the block marked `&params1`, and changes with it."]
    yaml, stream = YAML(), io.StringIO()
    yaml.width = 100
    yaml.dump(lab, stream)
    return "\n".join(lines) + "\n" + stream.getvalue()


def _comment(note: str) -> list[str]:
    text = printable(" ".join(note.split()))
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="#   ")


def _styled(value: Any) -> Any:
    """Mappings as blocks, and points on one line."""
    if isinstance(value, dict):
        return CommentedMap((key, _styled(inner)) for key, inner in value.items())
    if isinstance(value, list):
        value = CommentedSeq(map(_styled, value))
        value.fa.set_flow_style()
    return value
