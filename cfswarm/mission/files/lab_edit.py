"""Writes measured starts into a lab file, and leaves every other character as it was."""

import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, SequenceNode

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import Document, Place, plain, suggest
from cfswarm.mission.files.textfile import encoding_of, read_bytes
from cfswarm.mission.files.yamlfile import parse_yaml, read_yaml, tidy

Edit = tuple[int, int, str]  # the text that replaces the characters from one index to another


def write_starts(lab_path: Path | str, positions: Mapping[str, Sequence[float] | Any]) -> None:
    """`positions` are by drone name, in m; they are written to the millimetre.

    Given a mission, it edits the lab file that the mission names, for the drones whose start is
    there.
    """
    path = Path(lab_path)
    document = read_yaml(path)
    starts = {name: [round(float(v), 3) + 0.0 for v in xyz] for name, xyz in positions.items()}
    for name, start in starts.items():
        if len(start) != 3 or not all(map(math.isfinite, start)):
            raise InputError(f"{path}: the position of {name} is not three finite numbers")
    lab = document.data.get("lab") if isinstance(document.data, dict) else None
    if isinstance(lab, str):
        own = {name for name, drone in _drones(document).items() if "start" in drone}
        lab_file = path.parent / lab.replace("\\", "/")
        _rewrite(lab_file, read_yaml(lab_file), {n: s for n, s in starts.items() if n not in own})
        starts = {name: start for name, start in starts.items() if name in own}
    _rewrite(path, document, starts)


def _drones(document: Document) -> dict[str, dict[str, Any]]:
    drones = document.data.get("drones") if isinstance(document.data, dict) else None
    entries = drones.items() if isinstance(drones, dict) else ()
    return {name: drone for name, drone in entries if isinstance(drone, dict)}


def _rewrite(path: Path, document: Document, starts: dict[str, list[float]]) -> None:
    if not starts:
        return
    expected, drones = plain(document.data), _drones(document)
    for name, start in starts.items():
        if name not in drones:
            raise document.error(("drones",), f"there is no {name!r}; {suggest(name, drones)}")
        expected["drones"][name]["start"] = start
    raw = read_bytes(path)
    encoding = encoding_of(raw)
    text = raw.decode(encoding)
    # Anchors and merge keys can tie starts together, so the result is read back before it is kept.
    try:
        for begin, end, new in sorted(_edits(text, starts), reverse=True):
            text = text[:begin] + new + text[end:]
        good = parse_yaml(text.replace("\r\n", "\n"), Place(str(path))).data == expected
    except (InputError, KeyError):
        good = False
    if not good:
        raise InputError(f"{path}: starts are shared through YAML anchors; give each drone its own")
    _replace_file(path.resolve(), text.encode(encoding))


def _entries(node: MappingNode) -> dict[str, Any]:
    return {key.value: value for key, value in node.value}


def _edits(text: str, starts: dict[str, list[float]]) -> Iterator[Edit]:
    drones = _entries(_entries(YAML(typ="safe", pure=True).compose(tidy(text)))["drones"])
    for name, start in starts.items():
        drone = drones[name]
        old = _entries(drone).get("start")
        if isinstance(old, SequenceNode) and len(old.value) == 3:
            for item, value in zip(old.value, start, strict=True):
                yield item.start_mark.index, item.end_mark.index, str(value)
        elif old is not None:
            space = "" if text[old.start_mark.index - 1] == " " else " "
            yield old.start_mark.index, old.end_mark.index, f"{space}{start}"
        elif drone.value:
            first = drone.value[0][0].start_mark
            line_end = "\r\n" if "\r\n" in text else "\n"
            after = ", " if drone.flow_style else line_end + " " * first.column
            yield first.index, first.index, f"start: {start}{after}"
        else:
            yield drone.start_mark.index, drone.end_mark.index, f"{{start: {start}}}"


def _replace_file(path: Path, content: bytes) -> None:
    """All or nothing, so that a full disk cannot cost the user the file."""
    try:
        path.open("ab").close()  # a read-only file is meant to stay as it is
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            draft.write_bytes(content)
            shutil.copymode(path, draft)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
