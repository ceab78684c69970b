"""The variables of `egraph cc`."""

import json
import re

import pytest
from click.testing import CliRunner

from egraph.cli import main
from egraph.passes.table import PASSES

ARGUMENTS = ("-O2", "-m68000", "-S", "-o-", "sample.c")
KEYS = "format change function file line stage before after cycles bytes frequency verdict reason steps"


def test_the_report_names_the_line_the_change_and_the_gain(run, tmp_path):
    text = run("cc", *ARGUMENTS, "-Werror", EGRAPH_REPORT=1).stderr
    assert re.search(r"^sample\.c:9: in product: change \d+ \(\w+\) saves [1-9]\d+ cycles", text, re.M)
    assert re.search(r"^    - jsr __mulsi3$", text, re.M)
    assert re.search(r"^    \+ mul[su]\.w ", text, re.M)
    assert not (tmp_path / "1").exists()
    text = run("cc", "-O2", "-ftrapv", "-c", "small.c", EGRAPH_REPORT="-").stderr
    assert text == "small.c:2: in scale: left alone: it is compiled with -ftrapv\n"


def test_a_limit_makes_the_first_changes_of_all_files_alone(reported, run, tmp_path):
    arguments = ("-O2", "-m68000", "-S", "small.c", "sample.c")
    everything = reported(*arguments)
    assert [*everything[0]] == [*KEYS.split(), "unit", "patterns"]
    assert [row["change"] for row in everything] == list(range(1, len(everything) + 1))
    for limit in (len(everything) - 1, 1):
        assert reported(*arguments, EGRAPH_MAX_CHANGES=limit) == everything[:limit]
    assert (tmp_path / "sample.s").read_text() == run("gcc", *ARGUMENTS).stdout


def test_each_change_is_proved_on_request(reported):
    rows = reported("-O2", "-m68000", "-c", "small.c", EGRAPH_VERIFY=1)
    assert {row["verdict"] for row in rows} == {"proved"}


def test_block_scope_moves_nothing_between_blocks(reported):
    crossing = {stage.name for stage in PASSES if stage.crosses_blocks}
    assert crossing & {row["stage"] for row in reported(*ARGUMENTS)}
    assert not crossing & {row["stage"] for row in reported(*ARGUMENTS, EGRAPH_SCOPE="block")}


def test_skip_and_only_choose_the_functions(reported):
    def changed(**settings):
        return {row["function"] for row in reported(*ARGUMENTS, **settings) if row["change"]}

    first, *others = sorted(changed())
    assert changed(EGRAPH_SKIP=f"absent,{first[:-1]}?") == set(others)
    assert changed(EGRAPH_ONLY=first) == {first}


def test_the_summary_follows_edits_and_names_the_patterns_that_match_nothing(run, tmp_path):
    def summary(name, **settings):
        source = f"int {name}(int a) {{ return a * 0x41c64e6d; }}\nvoid idle(void) {{}}\n"
        (tmp_path / "t.c").write_text(source)
        run("cc", "-O2", "-m68000", "-c", "t.c", EGRAPH_REPORT="r.jsonl", **settings)
        found = json.loads(CliRunner().invoke(main, ["report", str(tmp_path / "r.jsonl"), "--json"]).output)
        return [x["function"] for x in found["functions"]], [[*x.values()] for x in found["unmatched"]]

    assert summary("old", EGRAPH_SKIP="idle,rastr_*") == (["old"], [["skip", "rastr_*"]])
    assert summary("new", EGRAPH_ONLY="new,idle,old") == (["new"], [["only", "old"]])


def test_greedy_search_is_right(run, tmp_path):
    bare = ("-O2", "-m68000", "-static", "-nostdlib", "sample.c", "-lgcc")
    assert not run("cc", *bare, "-o", "ours", EGRAPH_SEARCH="greedy").stderr
    run("gcc", *bare, "-o", "theirs")
    assert (tmp_path / "ours").read_bytes() != (tmp_path / "theirs").read_bytes()
    assert run("qemu-m68k", "ours").stdout == run("qemu-m68k", "theirs").stdout


def test_a_wrong_rule_stops_the_build(run, tmp_path):
    (tmp_path / "wrong.pd").write_text("(simplify (plus @0 @1) (minus @0 @1))\n")
    assert "wrong.pd:1" in run("cc", *ARGUMENTS, status=1, EGRAPH_RULES="wrong.pd").stderr


def test_a_change_in_an_included_file_reaches_a_running_worker(run, tmp_path):
    (tmp_path / "t.c").write_text("unsigned short g(unsigned short x) { return x * 37; }")
    (tmp_path / "top.md").write_text('(include "board.md")')
    multiplies = []
    for cycles in (4, "-"):
        rows = " ".join(f'(row "mulu.w muls.w" "{operands}" "{cycles}")' for operands in ("i,d", "d,d"))
        (tmp_path / "board.md").write_text(f'(define_timing "68000" "board" [{rows}])')
        multiplies.append("\tmul" in run("cc", *ARGUMENTS[:-1], "t.c", EGRAPH_MD="top.md").stdout)
    assert multiplies == [True, False]


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("EGRAPH_MAX_CHANGES", "-1", "must be a whole number"),
        ("EGRAPH_LINGER", "long", "must be a whole number"),
        ("EGRAPH_VERIFY", "maybe", "must be 0 or 1"),
        ("EGRAPH_SCOPE", "file", "must be function or block"),
        ("EGRAPH_REPORT", "no/such/folder", "cannot open no/such/folder"),
        ("EGRAPH_MD", "missing.md", "cannot open missing.md"),
        ("EGRAPH_GCC", "no-such-gcc", "cannot run no-such-gcc"),
        ("EGRAPH_GCC", "g++", "is not a GCC for m68k"),
    ],
)
def test_a_bad_setting_is_explained(name, value, said, run):
    assert said in run("cc", *ARGUMENTS, status=2, **{name: value}).stderr


def test_a_variable_that_does_nothing_gets_a_warning(run):
    said = run("cc", "--version", EGRAPH_VERFY=1, EGRAPH_CXX="g++").stderr
    assert "did you mean EGRAPH_VERIFY?" in said
    assert "EGRAPH_CXX is no longer needed" in said
