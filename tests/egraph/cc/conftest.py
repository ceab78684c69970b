import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.paths import ROOT


@pytest.fixture
def run(tmp_path):
    """Runs a command beside copies of the C files here. `cc` is `egraph cc`, and `gcc` is GCC alone."""
    for source in Path(__file__).parent.glob("*.c"):
        shutil.copy(source, tmp_path)
    programs = {"cc": [sys.executable, "-m", "egraph", "cc"], "gcc": ["m68k-linux-gnu-gcc"]}

    def run(program, *arguments, status=0, given="", **settings):
        environment = {**os.environ, "PYTHONPATH": str(ROOT), **{k: str(v) for k, v in settings.items()}}
        done = subprocess.run(
            [*programs.get(program, [program]), *arguments],
            cwd=tmp_path,
            input=given,
            env=environment,
            capture_output=True,
            encoding="latin-1",
            timeout=600,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def reported(run, tmp_path):
    """The rows of the report of `egraph cc`, which must give no warning."""

    def reported(*arguments, **settings):
        report = tmp_path / "report.jsonl"
        report.write_text("")
        assert run("cc", *arguments, EGRAPH_REPORT=report, **settings).stderr == ""
        return [json.loads(line) for line in report.read_text().splitlines()]

    return reported
