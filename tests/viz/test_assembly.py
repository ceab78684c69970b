"""`explain` and `viz` on assembly show what `egraph asm` does to it."""

import json

import pytest
from click.testing import CliRunner

from egraph.cli import main
from judges.toolchain import gcc

_C = """
short half(short s) { return s / 2; }
void fill(short *p, int n, unsigned char k) { while (n--) p[n] = k; }
"""


@pytest.fixture(scope="module")
def compiled():
    return gcc.dumps_of_text(_C, ("-O2", "-m68000"), ["final"])[0].with_name("t.s")


def test_the_changes_are_those_of_asm(cli, compiled):
    report = json.loads(CliRunner().invoke(main, ["asm", str(compiled), "--abi", "gcc", "--json"]).stdout)
    results = json.loads(cli("explain", compiled, "--abi", "gcc", "--json").stdout)["results"]
    changed = [x for x in results if x["asm"] != x["asm_before"]]
    saved = [(x["function"], x["before"]["bytes"] - x["after"]["bytes"]) for x in changed]
    assert sorted(saved) == sorted((row["function"], row["bytes"]) for row in report["changes"])
    for x in results:
        assert [step["cycles"] for step in (x["steps"][0], x["steps"][-1])] == [
            x["before"]["cycles"],
            x["after"]["cycles"],
        ]
    assert any("add-sign-as-test" in step["rule"] for x in changed for step in x["steps"])


def test_a_helpers_call_has_the_rules_that_replace_it(cli):
    lines = cli("explain", "examples/tenth.s", "--abi", "gcc").stdout.splitlines()
    assert any(line.endswith("udiv-reciprocal") for line in lines)
    assert any("jsr __udivsi3" in line for line in lines)
    assert any("mulu.w" in line for line in lines)


@pytest.mark.parametrize("name", ["out.svg", "out.html"])
def test_pictures(cli, compiled, tmp_path, name):
    cli("viz", compiled, "--abi", "gcc", "--top", "1", "--depth", "2", "-o", tmp_path / name)
    assert "half" in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("examples/tenth.s examples/index.rtl", "apart from"),
        ("examples/index.rtl --abi gcc", "need assembly"),
        ("examples/sum.s --block 99", "there is no block 99"),
        ("examples/tenth.s -o examples/tenth.s", "would replace the input"),
    ],
)
def test_bad_usage(cli, arguments, message):
    assert message in cli("explain", *arguments.split(), status=2).stderr


def test_local_labels_are_spelled_as_in_the_file(cli, tmp_path):
    loop = "1: add.l %d0,%d0; add.l %d0,%d0; cmp.l %d1,%d0; jne 1b; tst.l %d1; jeq 1f; addq.l #1,%d0; 1: rts"
    (path := tmp_path / "t.s").write_text(".globl f\nf:\n" + loop.replace("; ", "\n") + "\n")
    text = cli("explain", path, "--abi", "gcc", "--cpu", "68000").stdout
    assert "\\" not in text
    assert "(label_ref 1b)" in text
    assert "ne 1b" in text
    assert "ne 1f" not in text


def test_a_change_of_the_control_flow_is_explained(cli, tmp_path):
    code = ".globl f; f:; tst.l %d0; jeq .L1; jra .L2; .L1:; moveq #1,%d0; rts; .L2:; moveq #2,%d0; rts; "
    (path := tmp_path / "t.s").write_text(code.replace("; ", "\n"))
    flags = [str(path), "--abi", "gcc", "--json"]
    rows = json.loads(CliRunner().invoke(main, ["asm", *flags]).stdout)["changes"]
    results = json.loads(cli("explain", *flags).stdout)["results"]
    saved = [[x["before"][unit] - x["after"][unit] for unit in ("cycles", "bytes")] for x in results]
    assert any("jra .L2" in row["before"] for row in rows)
    assert sorted(filter(any, saved)) == sorted([row["cycles"], row["bytes"]] for row in rows)
    cli("viz", *flags[:-1], "-o", tmp_path / "t.html")
