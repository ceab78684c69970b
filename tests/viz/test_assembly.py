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
    assert any("add-sign-as-test" in step["rule"] for step in changed[0]["steps"])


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
