"""`egraph canon` and `egraph check`, as a user runs them."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner, Result

from egraph.cli import main
from judges.toolchain import gcc

WRITTEN = "(mem:SI (plus:SI (reg/f:SI 100) (ashift:SI (reg:SI 101) (const_int 2))))"
SIMPLIFIED = "(mem:SI (plus:SI (ashift:SI (reg:SI 101) (const_int 2)) (reg/f:SI 100)))"
CANONICAL = "(mem:SI (plus:SI (mult:SI (reg:SI 101) (const_int 4)) (reg/f:SI 100)))"


def run(*arguments: str, text: str = WRITTEN) -> Result:
    return CliRunner().invoke(main, arguments, input=text, catch_exceptions=False)


def test_the_phases() -> None:
    assert run("canon", "-").stdout == CANONICAL + "\n"
    assert run("canon", "--phase", "simplify", "-").stdout == SIMPLIFIED + "\n"


def test_a_trace_is_in_comments_and_reads_back() -> None:
    text = run("canon", "--trace", "-").stdout
    assert [line.split(":")[0] for line in text.splitlines()[:-1]] == [
        ";; §1 operand-order",
        ";; §6 shift-to-product",
    ]
    assert run("canon", "-", text=text).stdout == CANONICAL + "\n"


def test_json_has_a_result_for_each_expression_and_block(tmp_path: Path) -> None:
    block = "(set (reg:SI 1) (minus:SI (reg:SI 1) (const_int 1)))\n(use (reg:SI 1))"
    run("canon", "--json", "--trace", "-o", str(tmp_path / "out"), "-", text=f"{WRITTEN}\n{block}")
    first, second = json.loads((tmp_path / "out").read_text())["results"]
    assert (first["source"], first["input"], first["output"]) == ("<stdin>:1", WRITTEN, CANONICAL)
    assert second["output"] == "(set (reg:SI 1) (plus:SI (reg:SI 1) (const_int -1)))\n(use (reg:SI 1))"
    assert [step["section"] for step in second["steps"]] == [3]


def test_check_names_the_line_the_section_and_the_spelling() -> None:
    result = run("check", "-", text=f"{CANONICAL}\n{SIMPLIFIED}")
    assert result.exit_code == 1
    assert result.stdout.startswith("<stdin>:2: not canonical: §6 shift-to-product\n")
    [finding] = json.loads(run("check", "--json", "-", text=SIMPLIFIED).stdout)["findings"]
    assert finding["canonical"] == "(mult:SI (reg:SI 101) (const_int 4))"


def test_a_dump_comes_out_as_a_dump_that_passes_check() -> None:
    [dump] = gcc.dumps(gcc.source("zlib/crc32.c"), passes=["expand"])
    text = run("canon", "--trace", str(dump)).stdout
    assert ";; Function crc32" in text
    assert ";; §" in text
    result = run("check", "-", text=text)
    assert (result.exit_code, result.stdout) == (0, "")


@pytest.mark.parametrize("command", ["canon", "check"])
def test_bad_input_exits_2(command: str) -> None:
    result = run(command, "-", text="(plus:SI (reg:HI 100) (const_int 4))")
    assert result.exit_code == 2
    assert "<stdin>:1:10" in result.stderr


def test_blocks_stay_apart():
    text = "(set v (neg w))\n(barrier)\n(set v (not w))\n"
    assert CliRunner().invoke(main, ["canon", "-"], input=text).stdout == text
