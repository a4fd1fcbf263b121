"""Reads YAML 1.2 into a `Document`. Limits are checked while parsing, so refusal is quick."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import Document, KeyPath, Place, plain, shorten
from cfswarm.mission.files.textfile import MEGABYTE, decoded, read_bytes, warn_of_guess

MAX_BYTES = MEGABYTE
MAX_DEPTH = 20
MAX_KEYS = 1000  # in one mapping
MAX_VALUES = 100_000  # in one file, with aliases expanded

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_HEX = re.compile(r"0x[0-9a-fA-F]{1,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(nan|inf)", re.IGNORECASE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# What a word processor or a web page puts in place of the characters that were typed.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2212", "  -")


def read_yaml(path: Path | str, duplicates: list[str] | None = None) -> Document:
    """A repeated key is an error, unless there is a list to note it in: then the last wins."""
    path = Path(path)
    raw = read_bytes(path, MAX_BYTES)
    text = decoded(raw, path)
    warn_of_guess(raw, text, path)
    return parse_yaml(text, Place(str(path), 1, path.parent), duplicates)


def parse_yaml(text: str, origin: Place, duplicates: list[str] | None = None) -> Document:
    """Places get line numbers only if `origin` has one."""
    builder = _Builder(origin, duplicates)
    text = tidy(text)
    # A quick lower bound on the count of values, which spares parsing a file that is far past it.
    uncommented = re.sub(r"#.*", "", text)
    if uncommented.count(",") + len(re.findall(r"(?<!\S)-\s", uncommented)) > MAX_VALUES:
        raise InputError(f"{origin.source}: more than the limit of {MAX_VALUES:,} values")
    try:
        return builder.document(iter(YAML(typ="safe", pure=True).parse(text)))
    except MarkedYAMLError as error:
        line, cause = _explain_syntax(error, text.split("\n"))
    except ReaderError as error:
        line, cause = text.count("\n", 0, error.position), "there is a control character here"
    except InputError:
        raise
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        line, cause = 0, f"not valid YAML: {error}"  # such as an unknown %YAML version
    raise InputError(f"{builder.at(line)}: {cause}")


def tidy(text: str) -> str:
    """Tabs that do not indent are only space, though the parser takes few. Keeps the length."""
    lines = text.translate(_TYPOGRAPHY).split("\n")
    for index, line in enumerate(lines):
        if "\t" in line:
            content = line.lstrip()
            keep = len(line) - len(content) if content and content[0] != "#" else 0
            lines[index] = line[:keep] + line[keep:].replace("\t", " ")
    return "\n".join(lines)


def _explain_syntax(error: MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    problem, context = error.problem or "", error.context or ""
    line = min((error.problem_mark or error.context_mark).line, len(lines) - 1)
    opened = error.context_mark.line if error.context_mark else line
    if re.match(r" *\t", lines[line]):
        return line, "this line is indented with a tab; YAML takes only spaces"
    if "flow" in context:
        bracket = "[" if "sequence" in context else "{" if "mapping" in context else "bracket"
        return opened, f"a {bracket} is not closed, or a comma is missing ({problem})"
    if "quoted scalar" in context:
        if "escape" in problem:
            return line, "a backslash in double quotes is an escape; use / or single quotes"
        return opened, "a quote is not closed"
    if "simple key" in context:
        return opened, "expected `key: value`, with a space after the colon"
    if "block" in context:
        return line, f"this line is indented to the wrong level, or has stray text ({problem})"
    if "mapping values" in problem:
        return line, (
            "unexpected colon: this line is indented to the wrong level, the line above lacks "
            "its `: `, or the text needs quotes"
        )
    return line, f"not valid YAML: {problem}"


class _Builder:
    def __init__(self, origin: Place, duplicates: list[str] | None) -> None:
        self.origin = origin
        self.duplicates = duplicates
        self.result = Document(None, {(): origin})
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, its count and its depth
        self.count = 0

    def at(self, line: int, text: str | None = None) -> Place:
        return replace(self.origin, line=line + 1 if self.origin.line else 0, text=text)

    def fail(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.at(event.start_mark.line)}: {cause}")

    def document(self, stream: Iterator[Any]) -> Document:
        for event in stream:
            if isinstance(event, events.DocumentStartEvent):
                first = next(stream)
                if isinstance(first, events.ScalarEvent) and not first.value and not first.style:
                    continue
                if self.result.data is not None:
                    raise self.fail(event, "a second YAML document starts here; only one is read")
                self.result.data = self.value(first, stream, (), first.start_mark.line)
        return self.result

    def value(self, event: Any, stream: Iterator[Any], path: KeyPath, line: int) -> Any:
        typed = self.text(event) if isinstance(event, events.ScalarEvent) else None
        self.result.places[path] = self.at(line, typed)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fail(event, f"the alias *{shorten(event.anchor)} has no anchor above it")
            value, count, depth = self.anchors[event.anchor]
            self.spend(event, count, len(path) + depth)
            return plain(value)
        before = self.count
        self.spend(event, 1, len(path))
        if event.tag and not str(event.tag).endswith((":str", ":int", ":float", ":map", ":seq")):
            raise self.fail(event, f"YAML tags are not supported: {shorten(str(event.tag))}")
        if isinstance(event, events.ScalarEvent):
            value = self.scalar(event, path)
        elif isinstance(event, events.MappingStartEvent):
            value = self.mapping(stream, path)
        else:
            value = []
            while not isinstance(item := next(stream), events.SequenceEndEvent):
                value.append(self.value(item, stream, (*path, len(value)), item.start_mark.line))
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - before, _depth(value))
        return value

    def spend(self, event: Any, count: int, depth: int) -> None:
        self.count += count
        if depth > MAX_DEPTH:
            raise self.fail(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self.count > MAX_VALUES:
            raise self.fail(
                event, f"more than the limit of {MAX_VALUES:,} values, with aliases expanded"
            )

    def text(self, event: Any) -> str:
        """JSON escapes some characters as two halves, which are joined here."""
        try:
            return str(event.value.encode("utf-16", "surrogatepass").decode("utf-16"))
        except UnicodeError:
            raise self.fail(event, "a \\u escape names no character") from None

    def scalar(self, event: Any, path: KeyPath) -> Any:
        text = self.text(event)
        if event.style or str(event.tag).endswith(":str"):
            return text
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if _INTEGER.fullmatch(text):
            return int(text)
        if _HEX.fullmatch(text):
            return int(text, 16)
        if _FLOAT.fullmatch(text) and math.isfinite(float(text)):
            return float(text)
        if _NOT_FINITE.fullmatch(text):
            raise self.result.error(path, f"{text} is not allowed; give a finite number")
        return _unquoted(text)

    def mapping(self, stream: Iterator[Any], path: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.fail(event, "a key must be a plain name")
            key, line = _unquoted(self.text(event)), event.start_mark.line
            if key in lines:
                cause = f"duplicate key {shorten(key)!r}, first given on line {lines[key] + 1}"
                if self.duplicates is None:
                    raise self.fail(event, cause)
                self.duplicates.append(f"{self.at(line)}: {cause}")
            if len(lines) == MAX_KEYS:
                raise self.result.error(path, f"more than the limit of {MAX_KEYS} entries")
            lines[key] = line
            found[key] = self.value(next(stream), stream, (*path, key), line)
        if "<<" in found:
            merged = found.pop("<<")
            for defaults in merged if isinstance(merged, list) else [merged]:
                if not isinstance(defaults, dict):
                    raise self.result.error((*path, "<<"), "only mappings can be merged")
                found |= {key: value for key, value in defaults.items() if key not in found}
        return found


def _unquoted(text: str) -> str:
    if len(text) > 1 and text[0] in "\u201c\u201e\u2018" and text[-1] in "\u201d\u201c\u2019":
        return text[1:-1]
    return text


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)
