"""Users' names in what each command gives back, and what becomes of insns that GCC printed."""

import json
import re

import pytest
from click.testing import CliRunner

import egraph
from egraph.cli import main
from judges.generators import generate
from judges.toolchain import gcc
from rtl.syntax.printer import show
from rtl.text.listing import show_block

ELEMENT = "(mem (plus (plus n n) table))"
LOADS = """(insn 4 3 5 2 (set (reg:SI 50) (mem:SI (reg/f:SI 60))) -1 (nil))
(insn 5 4 6 2 (set (reg:SI 51) (mem:SI (plus:SI (reg/f:SI 60) (const_int 4)))) -1 %s)"""
DEAD = "(expr_list:REG_DEAD (reg/f:SI 60) (nil))"


def run(command, text):
    return CliRunner().invoke(main, [*command.split(), "-"], input=text, catch_exceptions=False)


@pytest.mark.parametrize(
    "command",
    ["optimize --asm", "optimize --asm --json", "canon --trace", "check", "compare", "explain", "recog -v"],
)
def test_each_command_answers_with_the_names(command):
    output = run(command, ELEMENT).stdout
    assert "table" in output and not re.search(r"\b(r|%r)?10[01]\b", output)


def test_a_picture_has_the_names(tmp_path):
    run(f"viz -o {tmp_path}/g.dot", ELEMENT)
    drawn = (tmp_path / "g.dot").read_text()
    assert "table" in drawn and not re.search(r"r10[01]|SI 10[01]", drawn)


def test_a_picture_shows_the_guard_of_a_load(tmp_path):
    run(f"viz -o {tmp_path}/g.dot", "(if_then_else (ne p 0) (mem p) q)")
    assert re.search(r"= if .* then mem:SI .* else", (tmp_path / "g.dot").read_text())


def test_the_base_of_an_address_is_in_an_address_register():
    [result] = json.loads(run("optimize --asm --json", ELEMENT).stdout)["results"]
    assert result["input"] == ELEMENT
    assert result["registers"] == {"n": "d0", "table": "a0"}
    assert result["asm"] == ["move.l (%a0,%d0.l*2),%d0"]


def test_a_block_says_which_names_are_live():
    text = "(set at (plus p 8)) (set v (mem at)) (use v)"
    [result] = json.loads(run("optimize --asm --json", text).stdout)["results"]
    assert (result["live"], result["outputs"], result["asm"]) == (["v"], {"v": "d0"}, ["move.l 8(%a0),%d0"])
    assert result["output"] == "(set v (mem (plus p 8)))\n(use v)"


def test_a_result_that_is_one_name_reads_back():
    output = run("canon", "(not (not v))").stdout
    assert output == "(reg:SI v)\n" == run("canon", output).stdout


def test_names_stay_with_their_own_job_and_the_output_reads_back():
    texts = [show(generate.expression(seed)) for seed in range(12)]
    texts += ["\n".join(show_block(generate.block(seed))) for seed in range(8)]
    named = [re.sub(r"(\(reg\S* )(\d{3})", rf"\1j{n}_\2", text) for n, text in enumerate(texts)]
    results = egraph.optimize("\n(barrier)\n".join(named))
    again = egraph.optimize("\n(barrier)\n".join(result.output for result in results), verify=True)
    assert [set(re.findall(r"j(\d+)_", r.output)) - {str(n)} for n, r in enumerate(results)] == [set()] * 20
    assert [each.input for each in again] == [result.output for result in results]
    assert "refuted" not in {each.verified for each in again}


def test_bits_are_reversed():
    assert run("canon", "(bitreverse:HI (const_int 6))").stdout == f"(const_int {0x6000})\n"


@pytest.mark.parametrize(("notes", "live"), [("(nil)", (50, 51, 60)), (DEAD, (50, 51))])
def test_a_pasted_register_lives_unless_a_note_gives_it_up(notes, live):
    [result] = egraph.optimize(LOADS % notes, cpu="68000")
    assert (result.live, "post_inc" in result.output) == (live, notes == DEAD)
    assert egraph.optimize(result.output)[0].live == live


@pytest.mark.parametrize(
    ("last", "live"),
    [
        ("(insn 6 5 7 2 (set (reg:SI 52) (reg:SI 60)) -1 (nil))", (50, 51, 52, 60)),
        ("(insn 6 5 7 2 (set (reg:SI 50) (reg:SI 2)) -1 (expr_list:REG_UNUSED (reg:SI 50) (nil)))", (2, 51)),
        ("(use (reg:SI 51))", (51,)),
    ],
)
def test_the_last_word_on_a_pasted_register_counts(last, live):
    assert egraph.optimize(f"{LOADS % DEAD}\n{last}")[0].live == live


def test_canon_keeps_what_is_live_after_pasted_insns():
    backwards = "(insn 4 3 5 2 (set (reg:SI %d) (xor:SI (const_int 1) (reg:SI 60))) -1 (nil))\n"
    assert egraph.optimize(run("canon", backwards % 50 + backwards % 51).stdout)[0].live == (50, 51, 60)


MODELESS = "(insn 9 8 0 2 (set (reg:HI 50) (neg (reg:HI 51))) -1 (nil))"


@pytest.mark.parametrize("text", [MODELESS, f";; Function f (f)\n\n{MODELESS.replace('9 8', '9 0')}\n"])
def test_a_mode_that_gcc_left_out_is_a_finding(text):
    checked, recognized = run("check", text), run("recog", text)
    assert (checked.exit_code, recognized.exit_code) == (1, 0)
    assert all("neg needs a mode" in x.stdout and "write neg:HI" in x.stdout for x in (checked, recognized))


def test_no_mode_is_guessed_for_an_insn_that_gcc_printed():
    done = run("optimize", MODELESS)
    assert done.exit_code == 2 and "1:32: neg needs a mode" in done.stderr


@pytest.mark.parametrize(
    "pattern",
    [
        "(set (reg:SI 40) (neg:SI (clobber:SI (const_int 0 [0]))))",
        "(parallel [(set (reg:SI 40) (reg:SI 41)) (clobber (const_int 0 [0]))])",
    ],
)
def test_combines_mark_is_named_and_the_next_attempt_is_checked(pattern):
    attempts = [pattern, "(set (reg:SI 40) (xor:SI (const_int 1) (reg:SI 41)))"]
    done = run("check --json", "".join(f"Failed to match this instruction:\n{x}\n" for x in attempts))
    first, second = json.loads(done.stdout)["findings"]
    assert "combine's mark" in first["name"] and second["name"] == "constant-second"
    assert "combine's mark" in run("check", pattern).stdout


@pytest.mark.parametrize(
    "form",
    [
        "(set (mem:QI (reg:SI 8)) %s)",
        "(set (strict_low_part (reg:QI 1)) %s)",
        "(set (cc0) (compare (reg:QI 1) %s))",
        "(if_then_else:QI (eq (reg:SI 2) (const_int 0)) %s (reg:QI 1))",
    ],
)
def test_a_constant_that_is_not_sign_extended_is_a_finding(form):
    wide, right = form % "(const_int 200)", form % "(const_int -56)"
    assert (run("check", wide).exit_code, run("check", right).exit_code) == (1, 0)
    assert run("canon", wide).stdout == run("canon", right).stdout


def test_a_bare_constant_is_si():
    results = egraph.optimize("(const_int 0x300000005) (if_then_else (eq v 0) 0x100000001 1)", verify=True)
    assert [(result.output, result.verified) for result in results] == [
        (f"(const_int {value})", "proved") for value in (5, 1)
    ]


@pytest.mark.parametrize("flags", ["(cc0)", "(reg 25)", '(match_operand 1 "flags_operand")'])
def test_a_test_of_flags_has_no_known_outcome(flags):
    branch = f"(set (pc) (if_then_else (geu {flags} (const_int 0)) (label_ref (match_operand 0)) (pc)))"
    assert run("check", f'(define_insn "b" [{branch}] "" "jcc %l0")').exit_code == 0


def test_a_pattern_may_lack_its_last_strings(tmp_path):
    (tmp_path / "m.md").write_text('(define_insn "quiet" [(set (match_operand:SI 0) (match_operand:SI 1))])')
    assert ": quiet (m.md:1)" in run(f"recog --md {tmp_path}/m.md", "(set u v)").stdout


def test_recog_does_not_write_over_an_included_file(tmp_path):
    (tmp_path / "top.md").write_text('(include "part.md")')
    (tmp_path / "part.md").write_text("; Mine.")
    assert run(f"recog --md {tmp_path}/top.md -o {tmp_path}/part.md", "(set u v)").exit_code == 2
    assert (tmp_path / "part.md").read_text() == "; Mine."


@pytest.mark.parametrize("register", ["d5", "v"])
def test_a_constant_is_reloaded_rather_than_the_result(register):
    text = f'(set {register} (and {register} (symbol_ref:SI "s")))'
    [result] = json.loads(run(f"recog --json --md {gcc.source('gcc/config/m68k/m68k.md')}", text).stdout)[
        "results"
    ]
    assert (result["alternative"], result["reloads"]) == (1, [2])
