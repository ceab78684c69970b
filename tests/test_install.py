"""The package works away from the checkout, from a wheel and from a git URL."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.paths import ROOT

SHIPPED = ["egraph", "extract", "rewrites", "rtl", "viz", "pyproject.toml", "README.md", "LICENSE"]


def run(*command, cwd, **keywords):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_it_runs_in_a_folder_with_modules_of_the_same_names(tmp_path, way):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    source.mkdir()
    work.mkdir()
    for name in SHIPPED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    pip = (sys.executable, "-m", "pip")
    if way == "wheel":
        run(*pip, "wheel", "--no-deps", ".", cwd=source)
        package = next(source.glob("*.whl"))
    else:
        run("git", "init", cwd=source)
        run("git", "add", ".", cwd=source)
        run(
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.invalid",
            "commit",
            "-mx",
            cwd=source,
        )
        package = f"git+{source.as_uri()}"
    run(*pip, "install", "--no-deps", "--target", site, package, cwd=tmp_path)
    for name in ("extract", "rtl", "rewrites", "viz"):
        (work / f"{name}.py").write_text("MINE = True\n")
    shutil.copy(ROOT / "examples/index.rtl", work)
    bare = {"PYTHONPATH": str(site), "PATH": ""}  # With no PATH, no system tool can be used.
    for command in (["-m", "egraph"], [site / "bin/egraph"]):
        output = run(sys.executable, *command, "optimize", "index.rtl", "--json", "--asm", cwd=work, env=bare)
        assert json.loads(output)["results"][0]["asm"] == ["move.l 12(%a0,%d0.l*4),%d0"]
    script = (
        "import extract, egraph; print(extract.MINE, egraph.__file__, egraph.optimize('(reg:SI 99)')[0].stop)"
    )
    assert run(sys.executable, "-c", script, cwd=work, env=bare).split() == [
        "True",
        str(site / "egraph/__init__.py"),
        "saturated",
    ]
