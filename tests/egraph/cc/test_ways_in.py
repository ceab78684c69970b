"""`egraph cc` as a launcher, as a stand-in, and behind ccache and distcc."""

import os
import shutil
import sys

import pytest

from egraph.cc import compilers, settings, sharing, shims
from egraph.cc.configuration import SetupError

GCC = "m68k-linux-gnu-gcc"
SMALL = ("-O2", "-m68000", "-S", "-o-", "small.c")


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def first_on_path(*folders):
    return os.pathsep.join([*map(str, folders), os.environ["PATH"]])


@pytest.fixture
def stand_in(tmp_path):
    return shims.make(tmp_path / "100% nötig", GCC)[0]


def test_each_way_in_gives_the_same_code(run, stand_in, tmp_path):
    ours = run("cc", *SMALL).stdout
    assert "jsr" not in ours
    assert run("cc", GCC, *SMALL, EGRAPH_GCC="no-such-gcc").stdout == ours
    (tmp_path / "flags").write_text(" ".join(SMALL))
    assert run(GCC, "@flags", PATH=first_on_path(stand_in.parent)).stdout == ours


@pytest.mark.parametrize("word", ["m68k-elf-gcc", "/no/m68k-elf-g++-13.3.0", "bin/gcc.exe", "xgcc", "env"])
def test_a_first_word_names_a_compiler(word):
    assert compilers.names_a_compiler(word)


@pytest.mark.parametrize("word", ["main.cc", "a.c++", "my-gcc-test.c", "./x.o", "env", "-fgcc", "@gcc"])
def test_an_input_is_no_compiler_even_if_it_is_executable(word, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script(tmp_path / word, "")
    assert not compilers.names_a_compiler(word)


def test_a_mistyped_compiler_is_refused_and_a_missing_source_is_gccs_error(run, tmp_path):
    assert "cannot run m68k-elf-gcx" in run("cc", "m68k-elf-gcx", "-O2", "-S", "small.c", status=2).stderr
    assert not (tmp_path / "small.s").exists()
    assert "egraph" not in run("cc", "missing.c", "-c", status=1).stderr


def test_the_usual_names_are_tried(run, tmp_path):
    said = run("cc", "--version", status=2, PATH=tmp_path).stderr
    assert all(name in said for name in compilers.USUAL_NAMES)
    script(tmp_path / "m68k-amigaos-gcc", "echo amiga")
    assert run("cc", "--version", PATH=tmp_path).stdout == "amiga\n"


@pytest.mark.parametrize("arguments", ["-v", "-E small.c", "-O2 -m68000 -S -o- conftest.c"])
def test_a_question_or_a_probe_goes_straight_through(arguments, run, stand_in, tmp_path):
    shutil.copy(tmp_path / "small.c", tmp_path / "conftest.c")
    ours, theirs = run(stand_in, *arguments.split()), run("gcc", *arguments.split())
    assert (ours.stdout, ours.stderr) == (theirs.stdout, theirs.stderr)


def test_a_wrapper_that_calls_the_stand_in_back_ends(run, tmp_path):
    wrapper = script(tmp_path / "wrappers" / GCC, f'exec {GCC} "$@"')
    folder = shims.make(tmp_path / "shims", str(wrapper))[0].parent
    assert "jsr" not in run(GCC, *SMALL, PATH=first_on_path(folder)).stdout
    assert "only leads back to egraph" in run(GCC, "-v", status=2, PATH=folder).stderr
    said = run("cc", "-v", status=2, EGRAPH_GCC=f"{sys.executable} -m egraph cc", PATH=folder).stderr
    assert "only leads back to egraph" in said


def test_a_stand_in_is_for_no_other_stand_in_and_no_link_to_ccache(stand_in, tmp_path, monkeypatch):
    real = shutil.which(GCC)
    (tmp_path / GCC).symlink_to(shutil.which("ccache"))
    monkeypatch.setenv("PATH", first_on_path(tmp_path, stand_in.parent))
    assert shims.make(stand_in.parent, GCC) == (stand_in, tmp_path / real)


def test_a_compiler_in_the_folder_moves_aside_and_back(run, tmp_path):
    compiler = script(tmp_path / "bin" / "gcc", f'exec {GCC} "$@"')
    before = compiler.read_bytes()
    for _ in range(2):
        run(sys.executable, "-m", "egraph", "shims", "bin", "bin/gcc")
    assert (tmp_path / "bin/gcc-real").read_bytes() == before
    assert "jsr" not in run(compiler, *SMALL).stdout
    shims.remove(compiler.parent, "gcc")
    assert [path.read_bytes() for path in compiler.parent.iterdir()] == [before]
    with pytest.raises(SetupError, match="is not a stand-in"):
        shims.remove(compiler.parent, "gcc")


def test_no_other_file_is_replaced(tmp_path):
    (tmp_path / GCC).write_text("mine")
    with pytest.raises(SetupError, match="exists"):
        shims.make(tmp_path, GCC)
    by_its_name = script(tmp_path / "gcc", f'case "$0" in *gcc) exec {GCC} "$@";; esac')
    with pytest.raises(SetupError, match="not a GCC for m68k"):
        shims.make(tmp_path, str(by_its_name))
    assert sorted(os.listdir(tmp_path)) == ["gcc", GCC]
    assert (tmp_path / GCC).read_text() == "mine"


@pytest.mark.parametrize("is_launcher", [False, True])
def test_ccache_hits_until_a_setting_changes(is_launcher, run, stand_in, tmp_path):
    launcher = script(tmp_path / "egraph", f'exec "{sys.executable}" -m egraph "$@"')
    compiler = [launcher, "cc", GCC] if is_launcher else [stand_in]
    os.utime(tmp_path / "small.c", (0, 0))
    ccache = {"CCACHE_DIR": tmp_path / "ccache", "CCACHE_SLOPPINESS": "include_file_ctime,time_macros"}

    def calls_helper():
        run("ccache", *compiler, "-O2", "-m68000", "-c", "small.c", **ccache)
        return "jsr" in run("m68k-linux-gnu-objdump", "-d", "small.o").stdout

    assert [calls_helper(), calls_helper()] == [False, False]
    assert "preprocessed_cache_hit\t1" in run("ccache", "--print-stats", **ccache).stdout
    (tmp_path / "egraph.toml").write_text('skip = ["scale"]')
    assert calls_helper()


def test_the_digest_follows_our_version_the_compiler_and_the_users_files(tmp_path, monkeypatch):
    gcc, rules = script(tmp_path / "gcc", ""), tmp_path / "my.pd"
    asked, seen = settings.BuildSettings(rules=(str(rules),)), set()
    for change in (
        lambda: rules.write_text("/* one */"),
        lambda: rules.write_text("/* two */"),
        lambda: script(gcc, "newer"),
        lambda: monkeypatch.setattr("rtl.host.cache.version", lambda: "next"),
    ):
        change()
        seen |= {sharing.identity([str(gcc)], asked) for _ in range(2)}
    assert len(seen) == 4


def test_a_distcc_server_gets_the_clients_settings_but_runs_no_program_of_its(run, stand_in, tmp_path):
    distcc = {"_DISTCC_SAFEGUARD": 1}
    text = run(stand_in, "-O2", "-E", "small.c", EGRAPH_SKIP="scale", **distcc).stdout
    (tmp_path / "sent.i").write_text(text)
    assert "jsr" in run(stand_in, *SMALL[:-1], "sent.i", **distcc).stdout
    (tmp_path / "sent.i").write_text(f"""\n/* egraph settings {b'{"gcc": "false"}'.hex()} */\n""")
    assert "install the same egraph" in run(stand_in, "-c", "sent.i", status=2, **distcc).stderr


def test_a_ccache_that_reads_a_pipe_gets_the_digest_too(run, stand_in):
    digest = run(stand_in, "--egraph-digest").stdout.strip()
    assert digest in run(stand_in, "-E", "small.c", CCACHE_DISABLE=1).stdout
    assert digest not in run(stand_in, "-E", "-P", "small.c", CCACHE_DISABLE=1).stdout


def test_ccaches_depend_mode_must_ask_for_the_digest(run, stand_in, tmp_path):
    command = ("ccache", stand_in, "-O2", "-m68000", "-MD", "-c", "small.c")
    ccache = {
        "CCACHE_DIR": tmp_path / "ccache",
        "CCACHE_DEPEND": 1,
        "CCACHE_SLOPPINESS": "include_file_ctime",
    }
    assert "depend mode" in run(*command, status=2, **ccache).stderr
    os.utime(tmp_path / "small.c", (0, 0))
    objects = []
    for skip in ("", "", "scale"):
        run(*command, CCACHE_COMPILERCHECK="%compiler% --egraph-digest", EGRAPH_SKIP=skip, **ccache)
        objects.append((tmp_path / "small.o").read_bytes())
    assert objects[0] == objects[1] != objects[2]
    assert "direct_cache_hit\t1" in run("ccache", "--print-stats", **ccache).stdout


def test_ccache_must_ask_for_the_digest_of_a_preprocessed_source(run, stand_in, tmp_path):
    run("gcc", "-E", "small.c", "-o", "small.i")
    command = ("ccache", stand_in, "-O2", "-m68000", "-c")
    ccache = {"CCACHE_DIR": tmp_path / "ccache"}
    assert "preprocessed source" in run(*command, "small.i", status=2, **ccache).stderr
    run(*command, "small.c", CCACHE_NOCPP2=1, **ccache)  # It compiles what we preprocessed.
    run(*command, "small.i", CCACHE_COMPILERCHECK="%compiler% --egraph-digest", **ccache)


def test_a_link_to_a_compiler_that_has_a_stand_in_is_not_lost(run, tmp_path):
    folder = script(tmp_path / "bin" / "gcc-12", f'exec {GCC} "$@"').parent
    (link := folder / "gcc").symlink_to("gcc-12")
    shims.make(folder, str(folder / "gcc-12"))
    with pytest.raises(SetupError, match="is not a stand-in"):
        shims.remove(folder, "gcc")
    shims.make(folder, str(link))
    assert "jsr" not in run(link, *SMALL).stdout
    for name in ("gcc-12", "gcc"):
        shims.remove(folder, name)
    assert (sorted(os.listdir(folder)), os.readlink(link)) == (["gcc", "gcc-12"], "gcc-12")
