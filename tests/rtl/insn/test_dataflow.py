"""What each kind of insn reads, kills and writes."""

import pytest

from rtl.insn.dataflow import CHANGED_BY_CALLS, access
from rtl.program import ChainInsn
from rtl.registers import HARD
from rtl.syntax.reader import parse_rtx
from rtl.text.typed import statement

ONE = "(const_int 1)"


@pytest.mark.parametrize(
    ("text", "reads", "kills", "writes"),
    [
        ("(set (reg:SI 100) (neg:SI (reg:SI 101)))", {101}, {100}, {100}),
        ("(set (mem:SI (post_inc:SI (reg:SI 100))) (reg:SI 101))", {100, 101}, set(), {100}),
        (f"(set (reg:HI 0) {ONE})", set(), {0}, {0}),
        ("(set (reg:DI 0) (reg:DI 2))", {2, 3}, {0, 1}, {0, 1}),
        (f"(set (strict_low_part (reg:HI 0)) {ONE})", {0}, set(), {0}),
        (f"(set (subreg:SI (reg:DI 100) 4) {ONE})", {100}, set(), {100}),
        (f"(set (subreg:SI (reg:HI 100) 0) {ONE})", set(), {100}, {100}),
        (f"(set (zero_extract:SI (reg:SI 100) {ONE} (reg:SI 101)) {ONE})", {100, 101}, set(), {100}),
        ("(parallel [(use (reg:SI 100)) (clobber (reg:SI 101))])", {100}, {101}, {101}),
        (f"(cond_exec (reg:QI 101) (set (reg:SI 100) {ONE}))", {100, 101}, set(), {100}),
        (f"(set (reg:SI 0) (call (mem:QI (reg:SI 100)) {ONE}))", HARD | {100}, {0}, CHANGED_BY_CALLS),
        ("(return)", HARD, set(), set()),
        ('(asm_input "nop")', HARD, set(), set()),
    ],
)
def test_patterns(text, reads, kills, writes):
    assert access(statement(parse_rtx(text))) == (reads, kills, writes)


def test_a_call_reads_what_its_usage_names():
    call = parse_rtx(f"(call (mem:QI (reg:SI 8)) {ONE})")
    usage = parse_rtx("(expr_list (use (mem:SI (reg:SI 100))) (nil))")
    assert access(ChainInsn("call_insn", call, usage=usage)).reads == HARD | {100}


def test_what_is_not_understood_may_read_and_write_anything_it_names():
    text = "(insn 1 0 0 (frob (reg/f:SI 100)))"
    assert access(ChainInsn("insn", None, text=text)) == (HARD | {100}, set(), HARD | {100})
    assert access(ChainInsn("debug_insn", None, text=text)) == (set(), set(), set())
