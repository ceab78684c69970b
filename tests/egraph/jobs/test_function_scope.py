"""`--scope function` on GCC's dumps."""

import json
from functools import cache

import pytest
from click.testing import CliRunner

import egraph
from egraph.cli import main
from judges.toolchain import gcc
from rtl.source import Source
from rtl.text.files import read
from rtl.text.function import function_of

FLAGS = ("-O2", "-m68000", "-fno-pic", "-fomit-frame-pointer", "-fno-builtin")
FILL = "int fill(char *p, int x) { for (int i = 0; i < 300; i++) p[i] = x; return 1; }"


@cache
def dump(text, stage, *flags):
    return gcc.dumps_of_text(text, (*FLAGS, *flags), [stage])[0]


def weighed(results, side):
    return sum(getattr(result, side).cycles * result.frequency for result in results)


@pytest.mark.parametrize("stage", ["combine", "final"])
def test_a_loop_gains_and_says_that_it_was_only_tested(stage):
    results = egraph.optimize(dump(FILL, stage), cpu="68000", scope="function", verify=True)
    assert weighed(results, "after") < weighed(results, "before")
    moved = [result for result in results if result.across]
    assert any("count with dbra" in result.across for result in moved)
    assert {result.verified for result in moved} == {"tested"}
    assert all("spans a loop" in result.verify_reason for result in moved)
    assert {result.verified for result in results if not result.across} == {"proved"}


def command(name, *arguments):
    path = str(dump(FILL, "combine"))
    done = CliRunner().invoke(main, [name, path, "--cpu", "68000", "--scope", "function", *arguments])
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_output_reads_back_as_a_function_with_the_same_edges():
    [before], [after] = read(Source(dump(FILL, "combine").read_text())), read(Source(command("optimize")))
    assert function_of(after).function.predecessors() == function_of(before).function.predecessors()


def test_explain_and_viz_show_what_moved(tmp_path):
    assert "count with dbra" in command("explain")
    assert any(result["across"] for result in json.loads(command("explain", "--json"))["results"])
    command("viz", "-o", str(tmp_path / "page.html"))
    assert "count with dbra" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    "text",
    [
        "int f(void **p, int n) { a: if (n--) goto *p[n]; p[0] = &&a; p[1] = &&b; b: return n; }",
        "int setjmp(void *); void g(); int f(void *p, int n) { if (!setjmp(p)) while (n--) g(); return n; }",
        "void g(int *); int f(int n) { __attribute__((cleanup(g))) int x; while (n--) g(&x); return n; }",
    ],
    ids=["computed jump", "setjmp", "exception"],
)
def test_hidden_edges_fall_back_to_single_blocks(text):
    [function] = read(Source(dump(text, "combine", "-fexceptions", "-w").read_text()))
    assert function_of(function) is None
