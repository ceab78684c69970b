"""In a dump, a call of a helper costs what its body does, and gives way to cheaper code."""

import json
import re

import pytest
from click.testing import CliRunner

import egraph
from egraph.cli import main
from egraph.search.options import Options
from judges.optimizer import trial
from judges.toolchain import gcc
from rtl.host.files import load
from rtl.semantics.evaluate import difference
from rtl.semantics.libcalls import with_operations
from rtl.source import Source
from rtl.text.files import read

FLAGS = ("-O2", "-m68000", "-fno-pic", "-fomit-frame-pointer")
LERP = "short lerp(short a, short b, unsigned char t) { return a + (((b - a) * t) >> 8); }"
WORDS = "int f(short a, int b) { return a * (b >> 20); }"
NESTED = "int g(int, int, int); int f(short a, int b, int c) { return g(c, a * (b >> 20), b / c) + 1; }"


def dump(text, stage, *flags):
    return gcc.dumps_of_text(text, (*FLAGS, *flags), [stage])[0]


@pytest.mark.parametrize(("stage", "scope"), [("combine", "block"), ("final", "function")])
def test_a_product_is_made_in_line_and_proved(stage, scope):
    results = egraph.optimize(dump(LERP, stage), cpu="68000", scope=scope, asm=True, verify=True)
    [result] = [x for x in results if "__mulsi3" in x.input]
    assert "call_insn" not in result.output
    assert result.before.cycles > 258 and result.after.cycles < result.before.cycles - 200
    assert sum(line.startswith("mul") for line in result.asm.lines) == 1  # The high word is 0 or -1.
    assert result.verified == "proved"


@pytest.mark.parametrize("flags", [(), ("-O1",), ("-fpic",)], ids=str)
def test_a_call_through_a_register_is_priced_with_its_body(flags):
    text = "int f(int a, int b, int c) { return a / b / c; }"
    [result] = egraph.optimize(dump(text, "final", *flags), cpu="68000")
    assert result.before.cycles > 2 * 588


@pytest.mark.parametrize(
    ("stage", "flags"), [("combine", ()), ("final", ()), ("final", ("-mshort",))], ids=str
)
def test_gcc_has_the_new_insns(stage, flags):
    found = trial.try_dumps([dump(NESTED.replace("int", "long"), stage, *flags)], Options(cpu="68000"))
    assert found.before - found.after > 200
    assert found.faults + trial.unrecognized(found, stage == "final", "68000") == []


@pytest.mark.parametrize("stage", ["expand", "final"])
def test_what_a_helper_leaves_in_d1_is_not_needed_even_where_all_is_live(stage):
    text = re.sub(r";;  exit block uses.*", "", dump(WORDS, stage).read_text())
    results = egraph.optimize(text, cpu="68000")
    assert not any(x.caught or "call_insn" in x.output for x in results)
    assert stage == "final" or not any("(reg:SI 1" in re.sub(r"1\d+", "", x.output) for x in results)


def test_a_division_of_a_small_number_becomes_a_product():
    text = "unsigned f(unsigned x) { return ((x >> 24) + 7) / 10; }"
    [result] = egraph.optimize(dump(text, "combine"), cpu="68000")
    assert "__udivsi3" in result.input
    assert "call_insn" not in result.output


def test_the_notes_on_the_bytes_of_arguments_stay_true():
    [result] = egraph.optimize(dump(NESTED, "combine"), cpu="68000")
    sizes = [int(size) for size in re.findall(r"REG_ARGS_SIZE \(const_int (\d+)", result.output)]
    assert sizes == [4, 8, 0, 4, 8, 12, 0]


def test_a_call_is_its_operation():
    def blocks(source):
        text = dump(LERP, "final").read_text()
        start, stop = (
            text.index("(call_insn"),
            re.search(r"\n\(insn \S+ \S+ \S+ \(set \(reg/f:SI 15", text).start(),
        )
        head = re.match(r"\(call_insn/u (\d+ \d+ \d+)", text[start:])[1]
        new = f"{text[:start]}(insn {head} (set (reg:SI 0 %d0) {source}) -1 (nil)){text[stop:]}"
        return with_operations(*(read(Source(each))[0].blocks[0] for each in (text, new)))

    first, second = "(mem:SI (reg:SI 15))", "(mem:SI (plus:SI (reg:SI 15) (const_int 4)))"
    assert difference(*blocks(f"(mult:SI {first} {second})")) is None
    assert difference(*blocks(f"(mult:SI {first} {first})"))


def test_the_other_commands_show_it(tmp_path):
    def run(name, *arguments):
        done = CliRunner().invoke(main, [name, str(dump(WORDS, "expand")), "--cpu", "68000", *arguments])
        assert done.exit_code == 0, done.output
        return done.stdout

    assert "replace a call of a helper" in run("explain")
    results = json.loads(run("compare", "--json"))["results"]
    assert any("call of a helper" in x["greedy"].get("shut_out", "") for x in results)
    run("viz", "-o", str(tmp_path / "page.html"))
    run("optimize", "-o", str(tmp_path / "out.rtl"))
    [function] = read(load(str(tmp_path / "out.rtl")))
    assert not any(insn.callee for insn in function.entries())


def test_a_register_that_is_dead_at_the_return_is_not_loaded():
    [result] = egraph.optimize(dump("short k(short a) { return a >> 13; }", "final"), cpu="68000", asm=True)
    assert not any("%d1" in line for line in result.asm.lines)
