"""A file of C as input: it is compiled as `egraph cc` would, and results name its functions and lines."""

import json
import shutil

import pytest
from click.testing import CliRunner

from egraph.cli import main
from extract.target.load import description

TWO = """\
int first(int a) { return a; }

unsigned second(unsigned *p)
{
    unsigned kept = p[0] + p[1];
    p[2] = kept;
    return kept >> SHIFT;
}
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EGRAPH_GCC", raising=False)
    (tmp_path / "t.c").write_text(TWO)


def run(*arguments, status=0):
    done = CliRunner().invoke(main, [arguments[0], "-j1", *arguments[1:]], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


@pytest.mark.parametrize("command", ["optimize", "compare", "explain"])
def test_results_have_the_function_and_the_line_that_changes(command, tmp_path):
    document = json.loads(run(command, "t.c", "--cflags", "-DSHIFT=13 -m68000", "--json").stdout)
    places = [(x["function"], x["file"], x["line"], x["source"]) for x in document["results"]]
    assert (document["cpu"], places[0]) == ("68000", ("first", "t.c", 1, "t.c:1"))
    assert places[1][:2] == ("second", "t.c")
    assert 4 <= places[1][2] <= 7
    assert [path.name for path in tmp_path.iterdir()] == ["t.c"]


def test_the_line_is_that_of_the_first_insn_that_changes(tmp_path):
    (tmp_path / "u.c").write_text("void g(void);\nunsigned f(unsigned a)\n{\n  g();\n  return a >> 13; }\n")
    [result] = json.loads(run("optimize", "u.c", "--cpu", "68000", "--json").stdout)["results"]
    assert (result["line"], result["after"]["cycles"] < result["before"]["cycles"]) == (5, True)


def test_our_flags_reach_the_compiler_and_win_over_its(tmp_path):
    (tmp_path / "u.c").write_text("int f(int a, int b) { return a * b; }\n")

    def compiled(*flags):
        document = json.loads(run("optimize", "u.c", "--json", *flags).stdout)
        return document["cpu"], document["goal"], "__mulsi3" in document["results"][0]["input"]

    assert compiled() == ("68020", "speed", False)
    assert compiled("--cpu", "68000") == ("68000", "speed", True)
    assert compiled("--cflags=-Os", "--cflags=-mcpu=68010") == ("68010", "size", True)
    assert compiled("--cflags=-m68000", "--cpu", "68040") == ("68040", "speed", True)
    assert "NOTE_INSN_PROLOGUE_END" in run("optimize", "u.c", "--pass", "final").stdout


def test_gcc_knows_each_of_our_cpus(tmp_path):
    from egraph.cc.dumps import Compilation, load_rtl
    from extract.target.cost import Goal
    from extract.target.target import target_for

    for cpu in description().cpus:
        assert (
            ";; Function first"
            in load_rtl("t.c", target_for(cpu, Goal.SPEED), Compilation(["-DSHIFT=1"])).text
        )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "t.c:7:20: "),
        (("--cflags", "-DSHIFT=1 -O0"), "does not run the pass combine"),
        (("--cflags", "-DSHIFT=1 -fnonsense"), "-fnonsense"),
        (("--cflags", "-DSHIFT='1"), "no closing quotation"),
        (("--cflags", "-DSHIFT=1", "--pass", "combien"), "combien is not the name of a pass"),
        (("-DSHIFT=1",), "Did you mean '--cflags -DSHIFT=1'?"),
        (("-mshort",), "Did you mean '--cflags -mshort'?"),
        (("-m68000",), "Did you mean '--cpu 68000'?"),
        (("--pass", "combine=t.c"), "is not the name of a pass"),
        (("--cflags", "-DSHIFT=1", "-o", "t.c"), "would replace the input"),
    ],
)
def test_bad_input(flags, message, tmp_path):
    assert message in run("optimize", "t.c", *flags, status=2).stderr
    assert (tmp_path / "t.c").read_text() == TWO


def test_the_compiler_is_that_of_cc(monkeypatch):
    monkeypatch.setenv("EGRAPH_GCC", "m68k-linux-gnu-gcc -DSHIFT=2")
    assert "second" in run("optimize", "t.c").stdout
    monkeypatch.setenv("EGRAPH_GCC", "no-such-gcc")
    assert "cannot run no-such-gcc" in run("optimize", "t.c", status=2).stderr


@pytest.mark.parametrize("name", ["-E.c", "@t.c", "a b;$(c).c"])
def test_a_name_stays_a_name(name):
    shutil.copy("t.c", name)
    results = json.loads(run("optimize", "--cflags=-DSHIFT=1", "--json", "--", name).stdout)["results"]
    assert results[0]["file"].removeprefix("./") == name


def test_a_file_without_functions_is_no_error(tmp_path):
    (tmp_path / "data.c").write_text("int table[] = {1, 2};\n")
    assert "holds no expression or block" in run("optimize", "data.c").stderr


def test_asm_does_not_take_c_for_assembly():
    done = CliRunner().invoke(main, ["asm", "t.c"])
    assert (done.exit_code, done.stdout) == (2, "")
    assert "t.c: this is not assembly" in done.stderr
