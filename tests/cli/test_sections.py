import click
import pytest
from click.testing import CliRunner

from shiftwatch.cli import network, segment


@pytest.mark.parametrize("command", [segment.command, network.command], ids=["segment", "network"])
def test_help_lists_every_option_once_under_its_headings(command):
    lines = CliRunner().invoke(command, ["--help"]).output.splitlines()
    headings = [line[:-1] for line in lines if line.endswith(":") and not line.startswith(" ")]
    assert headings == list(command.sections.values())
    flags = [param.opts[0] for param in command.params if isinstance(param, click.Option)]
    listed = [line.split()[0] for line in lines if line.startswith("  --")]
    assert sorted(flag for flag in listed if flag != "--help") == sorted(flags)
