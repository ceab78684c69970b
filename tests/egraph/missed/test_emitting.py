"""What `misses --emit` writes is right, by GCC's own machine description, GCC itself and the provers."""

import json
import re
from functools import cache
from itertools import product

import pytest
from click.testing import CliRunner

from egraph.cli import main
from extract.recog.reading import cursors_of, gccs_recognizers
from judges.toolchain import gcc
from judges.toolchain.patterns import gccs_description
from rtl.registers import HARD, NAMES
from rtl.semantics.evaluate import difference
from rtl.source import Source
from rtl.text.files import read

ROTATE = "(set {d} {c}) (set {e} (rotate {e} {d}))"
SUM = "(set {d} (mem:SI (plus {a} {c}))) (set {d} (plus {d} 100000)) (set {e} (plus {e} {d}))"
CLEAR = "(set (mem:SI (plus {a} {c})) 0)"
PUSH = "(set {d} {a}) (set {d} (plus {d} {c})) (set (mem:SI (pre_dec sp)) {d})"
BRANCH = "(set (pc) (if_then_else (lt (mem:SI (plus {a} {c})) 0) (label_ref 7) (pc)))"
EXAMPLES = {ROTATE: 13, SUM: 12, CLEAR: 12, PUSH: 300, BRANCH: 12}


def emitted(form, text, *flags):
    done = CliRunner().invoke(main, ["misses", "-", "--cpu", "68000", "--emit", form, *flags], input=text)
    assert done.exit_code == 0, done.output
    return done.output


def example(code):
    return code.format(d="d1", e="d2", a="a2", c=EXAMPLES[code]) + " (use d2) (use a2)\n"


def block(text):
    (found,) = read(Source(text))
    return found


@cache
def gccs_recognizer():
    return gccs_recognizers([gccs_description()], "68000", {}, peepholes=False)[0][True]


@pytest.mark.parametrize("code", EXAMPLES)
def test_a_peephole_is_right_and_recognized_wherever_it_matches(code):
    text = "(define_constants [(SP_REG 15)])\n" + emitted("peephole2", example(code))
    (_, patched), warnings = gccs_recognizers([Source(text, "new.md")], "68000", {}, peepholes=True)
    assert not warnings
    constants = (-32768, -1, 8, 9, 12, 15, 16, 300, 32764, 32767)
    cases = product(("d0", "d3", "a3"), ("d3",), ("a0", "sp"), constants, (True, False))
    fired = set()
    for d, e, a, c, is_dead in cases:
        uses = " ".join(
            f"(use {NAMES[n]})" for n in sorted(HARD)[:16] if not is_dead or NAMES[n] not in (d, "d1")
        )
        old = block(f"{code.format(d=d, e=e, a=a, c=c)} {uses}")
        if any(gccs_recognizer().recognize(*x).reloads for x in cursors_of(old)):
            continue
        for found in patched.recognize(*next(cursors_of(old))).replacements:
            new = block(" ".join([*(x.insn for x in found.insns), uses]))
            assert difference(old, new) is None, (d, e, a, c, is_dead)
            recognized = [gccs_recognizer().recognize(*x) for x in cursors_of(new)]
            assert [x.input for x in recognized if not x.pattern or x.reloads] == []
            fired.add(c)
    assert len(fired) > 1


@pytest.mark.parametrize(
    ("text", "flags", "reason"),
    [
        ("(mult:SI (reg:SI 100) (const_int 5))", (), "after reload"),
        ("(set d1 13) (set d2 (not d2)) (set d0 (rotate d0 d1)) (use d0) (use d2)", (), "only neighbours"),
        ("(set d1 (mem/v:SI a0)) (set d0 (plus d0 d1)) (use d0)", (), "volatile"),
        ("(set d0 5) (set (mem:SI a0) d0) (use a0)", ("--cpu", "cfv4"), "undoes a peephole of GCC's"),
    ],
)
def test_what_cannot_be_a_peephole_is_listed_with_the_reason(text, flags, reason):
    output = emitted("peephole2", text, *flags)
    assert "define_peephole2" not in output
    assert reason in output


def test_a_peephole_is_held_to_the_description_that_is_given(tmp_path):
    (tmp_path / "m68k.md").write_text('(define_insn "nop" [(const_int 0)] "" "nop")')
    (row,) = json.loads(emitted("peephole2", example(ROTATE), "--json", "--gcc-md", tmp_path / "m68k.md"))[
        "results"
    ]
    assert row["text"] is None
    assert "has no insn for" in row["reason"]


def test_a_peephole_for_memory_leaves_volatile_accesses_and_larger_code_for_size():
    text = emitted("peephole2", example(CLEAR))
    assert "!volatile_refs_p (PATTERN (peep2_next_insn (0)))" in text
    assert "optimize_insn_for_speed_p ()" in text


def test_rules_are_proved_and_the_rest_has_a_reason(tmp_path):
    text = emitted("pd", example(ROTATE) + example(CLEAR) + "(plus (ashift (plus x 3) 2) 5)")
    (tmp_path / "new.pd").write_text(text)
    done = CliRunner().invoke(main, ["rules", "prove", "--json", "-j1", str(tmp_path / "new.pd")])
    assert [x["verdict"] for x in json.loads(done.output)["rules"]] == ["proved"] * 2
    assert "the same expressions, in other instructions" in text


def test_a_rule_keeps_the_constant_that_makes_the_gain():
    text = emitted("pd", "".join(f"(set d1 {c}) (set d2 (rotate d2 d1)) (use d2)\n" for c in (15, 13)))
    assert "(rotatert (rotate @x 16) { 16 - @n; })" in text


def test_a_rule_has_no_variable_for_a_cleared_register():
    load = "(set d1 0) (set (strict_low_part (reg:QI 1)) (mem:QI (post_inc a0)))"
    text = emitted("pd", f"(set d0 (ashift d0 8)) {load} (set d0 (plus d0 d1)) (use d0) (use a0)")
    assert "(simplify" in text
    assert "@z" not in text


@pytest.mark.parametrize("shift", ["lshiftrt", "ashift"])
def test_a_peephole_computes_the_mask_that_goes_with_a_count(shift):
    code = f"(set d1 {{}}) (set d0 ({shift} d0 d1)) (use d0)\n"
    text = "(define_constants [(SP_REG 15)])\n" + emitted("peephole2", code.format(27) + code.format(29))
    (_, patched), warnings = gccs_recognizers([Source(text, "new.md")], "68000", {}, peepholes=True)
    assert not warnings
    fired = set()
    for count in range(-1, 70):
        old = block(code.format(count))
        for found in patched.recognize(*next(cursors_of(old))).replacements:
            assert difference(old, block(" ".join([*(x.insn for x in found.insns), "(use d0)"]))) is None
            fired.add(count)
    assert fired >= {27, 28, 29}


def test_each_test_compiles_and_fails_while_gcc_has_the_miss(tmp_path):
    index = "(set d1 (plus d1 6000)) (set d1 (plus d1 d1)) (set (mem:SI (plus d1 a2)) d2) (use d2)\n"
    bit = "(set (pc) (if_then_else (ne (zero_extract:SI d1 1 25) 0) (label_ref 7) (pc))) (use d2)\n"
    code = "".join(map(example, EXAMPLES)) + index + bit + "(lshiftrt:HI (reg:HI 100) (const_int 15))"
    text = emitted("test", code)
    (tmp_path / "t.c").write_text(text)
    gcc.tool(
        "gcc", *re.search(r'dg-options "(.*)"', text)[1].split(), "-save-temps", "-c", "t.c", cwd=tmp_path
    )
    dump, assembly = (next(tmp_path.glob(name)).read_text() for name in ("*.peephole2", "t.s"))
    wanted = re.findall(r"scan-rtl-dump \{(.*)\} peephole2", text)
    assert len(wanted) == len(EXAMPLES) + 2
    for pattern in wanted:
        assert not re.search(pattern, dump, re.DOTALL)
        assert re.search(pattern.partition("Splitting")[0] + r"\(set", dump, re.DOTALL)
    (unwanted,) = re.findall(r"scan-assembler-not \{(.*)\} \} \}", text)
    assert re.search(unwanted, assembly, re.DOTALL)


@pytest.mark.parametrize("form", ["peephole2", "pd", "test"])
def test_the_name_of_a_file_stays_in_its_comment(tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a*").mkdir()
    (tmp_path / (name := "a*/b\nc.rtl")).write_text(example(ROTATE))
    assert (
        "at a* /b?c.rtl:1" in CliRunner().invoke(main, ["misses", name, "--cpu=68000", "--emit", form]).output
    )
