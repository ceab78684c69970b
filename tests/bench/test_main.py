"""`python -m bench`."""

import subprocess
import sys

import pytest
from click.testing import CliRunner

from bench.__main__ import MEASURES, main
from tests.paths import ROOT


def test_the_list_has_a_line_for_each_measure_and_imports_none():
    command = [sys.executable, "-X", "importtime", "-m", "bench"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    listed = [line.split()[0] for line in done.stdout.splitlines() if line.startswith("  ")]
    assert listed[listed.index("--help") + 1 :] == [*MEASURES]
    imported = {line.split()[-1].partition(".")[0] for line in done.stderr.splitlines()}
    assert imported & {"click", "egraph", "judges", "rtl"} == {"click"}


@pytest.mark.parametrize("name", MEASURES)
def test_a_measure_loads_and_describes_itself(name):
    done = CliRunner().invoke(main, [name, "--help"], catch_exceptions=False)
    summary = MEASURES[name].read_text().partition("\n")[0].strip('"')
    assert summary in " ".join(done.output.split())


def test_a_measure_gets_its_arguments():
    done = CliRunner().invoke(main, ["instructions", "--cpu", "68000", "--only", "swap"])
    assert (done.exit_code, "1 of 1 rows ran; 0 faults" in done.output) == (0, True), done.output


def test_a_module_that_measures_nothing_is_no_command():
    done = CliRunner().invoke(main, ["suite"])
    assert (done.exit_code, "No such command 'suite'" in done.output) == (2, True)
