import shlex

import pytest
import typer
from typer.testing import CliRunner

from vswatch.cli.app import app
from vswatch.cli.overview import TASKS, example

ROOT = typer.main.get_command(app)


def test_the_overview_has_every_command_once_under_a_task():
    assert sorted(name for commands in TASKS.values() for name in commands) == sorted(ROOT.commands)
    said = CliRunner().invoke(app, ["--help"]).output
    assert said.index("Act on an alert") < said.index("\n  ack ") < said.index("Take results elsewhere")


@pytest.mark.parametrize("name", ROOT.commands)
def test_a_commands_example_parses_and_its_help_shows_no_python(name):
    command, words = ROOT.commands[name], shlex.split(example(name).partition(" >")[0])[2:]
    assert example(name) in CliRunner().invoke(app, [name, "--help"]).output
    path = [name]
    if hasattr(command, "commands"):
        path.append(words[0])
        command = command.commands[words.pop(0)]
    command.make_context(name, words)
    said = CliRunner().invoke(app, [*path, "--help"]).output
    assert not [leak for leak in ("list[", "<path>", "{CONFIG}") if leak in said.partition("Options:")[0]]
