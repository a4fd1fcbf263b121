"""Habits of the source that no linter holds."""

import ast
from collections import Counter
from pathlib import Path

import cfswarm
import cfswarm_sim
from cfswarm.autopilot.tuning import TUNING


def sources():
    for package in (cfswarm, cfswarm_sim):
        for path in Path(package.__file__).parent.rglob("*.py"):
            yield path, ast.parse(path.read_text("utf-8"))


def test_no_class_name_has_two_meanings():
    classes = (
        node for _, tree in sources() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    counts = Counter(node.name for node in classes)
    assert len(counts) > 200 and [name for name, count in counts.items() if count > 1] == []


def test_every_tuning_record_is_in_the_one_that_is_logged():
    def names(record):
        parts = (part for part in record if hasattr(part, "_fields"))
        return {type(record).__name__}.union(*map(names, parts))

    classes = (
        node for _, tree in sources() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert {node.name for node in classes if node.name.endswith("Tuning")} == names(TUNING)
