"""The package works away from the checkout, from a wheel and from a git URL."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.paths import ROOT

PACKAGES = ["egraph", "extract", "rewrites", "rtl", "viz"]
PIP = (sys.executable, "-m", "pip")


def run(*command, cwd, **keywords):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def copy_of_source(folder):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def shipped(folder):
    """The files of our packages in a copy of the source, or in an installation."""
    paths = (path for name in PACKAGES for path in (folder / name).rglob("*"))
    return {path.relative_to(folder).as_posix() for path in paths if path.is_file()}


def install(package, site):
    run(*PIP, "install", "--no-deps", "--no-compile", "--target", site, package, cwd=site)
    return site


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = copy_of_source(tmp_path_factory.mktemp("source"))
    run(*PIP, "wheel", "--no-deps", ".", cwd=source)
    return next(source.glob("*.whl"))


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("site"))


@pytest.fixture
def python(site, tmp_path):
    """Runs in a folder with modules named as our packages are. With no PATH, no system tool can be used."""
    for name in PACKAGES[1:]:
        (tmp_path / f"{name}.py").write_text("MINE = True\n")
    shutil.copy(ROOT / "examples/index.rtl", tmp_path)

    def python(*arguments, **settings):
        environment = {"PYTHONPATH": str(site), "PATH": "", **settings}
        return run(sys.executable, *arguments, cwd=tmp_path, env=environment)

    return python


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == shipped(wheel.parent)


def test_a_git_url_installs_the_same_files(tmp_path_factory, tmp_path):
    source = copy_of_source(tmp_path_factory.mktemp("repository"))
    shutil.copy(ROOT / ".gitignore", source)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for arguments in (["init"], ["add", "."], [*author, "commit", "-mx"]):
        run("git", *arguments, cwd=source)
    assert shipped(install(f"git+{source.as_uri()}", tmp_path)) == shipped(source)


def test_optimize_runs_as_a_module_and_as_a_script(python, site):
    for command in (["-m", "egraph"], [site / "bin/egraph"]):
        output = python(*command, "optimize", "index.rtl", "--json", "--asm")
        assert json.loads(output)["results"][0]["asm"] == ["move.l 12(%a0,%d0.l*4),%d0"]


def test_the_api_leaves_the_users_modules_alone(python, site):
    script = (
        "import extract, egraph; print(extract.MINE, egraph.__file__, egraph.optimize('(reg:SI 99)')[0].stop)"
    )
    assert python("-c", script).split() == ["True", str(site / "egraph/__init__.py"), "saturated"]


def test_viz_draws_a_page(python, tmp_path):
    python("-m", "egraph", "viz", "index.rtl", "-o", "index.html")
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "www.w3.org/2000/svg" in page and "move.l 12(%a0,%d0.l*4),%d0" in page


def test_cc_improves_a_function(python, site, tmp_path):
    (tmp_path / "f.c").write_text("unsigned f(unsigned a, unsigned b) { return (a & 255) * (b & 255); }\n")
    settings = {"PATH": os.environ["PATH"], "EGRAPH_REPORT": "report.jsonl"}
    output = python(site / "bin/egraph", "cc", "-O2", "-m68000", "-S", "f.c", "-o", "-", **settings)
    assert "\tmul" in output and "jsr" not in output
    assert any(json.loads(row)["change"] for row in (tmp_path / "report.jsonl").read_text().splitlines())
