"""The examples of the README and the manual print what they show."""

import doctest
import re
import shlex
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from egraph.cli import COMMANDS, main
from tests.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    example.split("\n", 1)
    for page in (
        ROOT / "README.md",
        *(
            ROOT / f"docs/{name}.md"
            for name in ("assembly", "commands", "extraction", "input", "md", "pictures", "verify")
        ),
    )
    for console in re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL)
    for example in re.split(r"^\$ ", console, flags=re.MULTILINE)[1:]
]


@pytest.mark.parametrize(("command", "shown"), EXAMPLES, ids=[command for command, _ in EXAMPLES])
def test_command(command, shown, monkeypatch):
    monkeypatch.chdir(ROOT)
    program, *arguments = shlex.split(command)
    printed = Path(*arguments).read_text() if program == "cat" else CliRunner().invoke(main, arguments).output
    assert printed == shown


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_in_the_manual(name):
    command = main.get_command(click.Context(main), name)
    words = {word for page in PAGES for word in re.findall(r"-[-\w]+", page.read_text())}
    flags = [each.opts for each in command.params if isinstance(each, click.Option)]
    assert [spellings for spellings in flags if words.isdisjoint(spellings)] == []


def test_the_readmes_python():
    outcome = doctest.testfile(str(ROOT / "README.md"), module_relative=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_example_rules_are_proved():
    assert CliRunner().invoke(main, ["rules", "prove", str(ROOT / "examples/rules.pd")]).exit_code == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([\w./-]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
