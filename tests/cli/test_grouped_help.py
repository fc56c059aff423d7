import re

import pytest
import typer

from rodentspm.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def groups_in(help_text):
    """The first word of each entry, under each heading."""
    sections = re.findall(r"^(\S[^\n]*):\n((?: .*\n)+)", help_text, re.MULTILINE)
    return {heading: re.findall(r"^  ([-\w]+)", entries, re.MULTILINE) for heading, entries in sections}


@pytest.mark.parametrize("name", ["analyse", "results", "sections"])
def test_a_long_help_lists_each_option_once_in_short_groups(name, command):
    groups = groups_in(command(name, "-h")[1])
    listed = [flag for heading, flags in groups.items() if heading != "Arguments" for flag in flags]
    options = [parameter.opts[0] for parameter in COMMANDS[name].params if parameter.opts[0].startswith("-")]
    assert sorted(listed) == sorted([*options, "-h"])
    assert max(map(len, groups.values())) <= 10


def test_what_every_analysis_needs_comes_first(command):
    groups = groups_in(command("analyse", "-h")[1])
    assert list(groups)[:2] == ["Arguments", "Common"]
    assert groups["Common"][:3] == ["--compare", "--species", "--out"]


def test_every_command_stands_under_a_task(command):
    groups = groups_in(command("-h")[1])
    del groups["Options"]
    assert "Commands" not in groups
    assert sorted(name for names in groups.values() for name in names) == sorted(COMMANDS)
