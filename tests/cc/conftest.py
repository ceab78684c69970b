import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path):
    """Runs a command beside a copy of sample.c. `cc` stands for `egraph cc`, and `gcc` for GCC alone."""
    shutil.copy(Path(__file__).with_name("sample.c"), tmp_path)
    programs = {"cc": [sys.executable, "-m", "egraph", "cc"], "gcc": ["m68k-linux-gnu-gcc"]}

    def run(program, *arguments, status=0, **settings):
        environment = {**os.environ, "PYTHONPATH": str(ROOT), **{k: str(v) for k, v in settings.items()}}
        done = subprocess.run(
            [*programs.get(program, [program]), *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            encoding="latin-1",
            timeout=600,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
