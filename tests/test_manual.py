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
    for page in PAGES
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


@pytest.mark.parametrize("page", [x for x in PAGES if ">>>" in x.read_text()], ids=lambda page: page.name)
def test_python(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    outcome = doctest.testfile(str(page), module_relative=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_source_paths_exist(page):
    folders = "bench|docs|egraph|examples|extract|judges|rewrites|rtl|tests|viz"
    paths = re.findall(rf"(?<![\w/])(?:{folders})/[\w./-]*\w", page.read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_types_are_where_the_architecture_says():
    rows = re.findall(
        r"^\| `(\w+)` \| `(\S+\.py)` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE
    )
    assert rows
    assert [
        name for name, path in rows if not re.search(rf"\bclass {name}\b", (ROOT / path).read_text())
    ] == []
