import shlex

import pytest
import typer
from typer.testing import CliRunner

from cfswarm.cli.help import GROUPS
from cfswarm.cli.main import app

EXAMPLES = {name: lines for commands in GROUPS.values() for name, lines in commands.items()}


def shown(*words):
    return CliRunner().invoke(app, [*words, "--help"], env={"COLUMNS": "120"}).stdout


def test_the_groups_come_in_order():
    text = shown()
    places = [text.index(f" {group} ─") for group in GROUPS]
    assert places == sorted(places) and "cfswarm init" in text and "bool" not in text


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_shown_and_parses_and_no_flag_has_a_value(name):
    text = shown(name)
    assert "bool" not in text
    for line in EXAMPLES[name]:
        assert f"cfswarm {name} {line}" in text
        command, words = typer.main.get_command(app).commands[name], shlex.split(line)
        if name == "fleet":
            assert "bool" not in shown(name, words[0])
            command, words = command.commands[words[0]], words[1:]
        command.make_context(name, words)
