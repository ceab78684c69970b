"""RTL without modes, with names for registers and bare numbers for constants."""

import pickle
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from judges.generators import generate
from rtl.expr import MAX_NESTING, Rtx
from rtl.source import InputError, Source
from rtl.syntax.names import with_names
from rtl.syntax.printer import show
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read
from rtl.text.listing import show_block


def numbered(x):
    return show(with_names(x, {}))


@pytest.mark.parametrize(
    ("short", "full"),
    [
        ("(xor q 0x10)", "(xor:SI (reg:SI 100) (const_int 16))"),
        ("(minus q (reg p))", "(minus:SI (reg:SI 101) (reg:SI 100))"),
        ("(minus q (reg 130))", "(minus:SI (reg:SI 131) (reg:SI 130))"),
        ("(minus <first> operands[2])", "(minus:SI (reg:SI 100) (reg:SI 101))"),
        ("(mem:QI (plus %a2 d3))", "(mem:QI (plus:SI (reg:SI 10) (reg:SI 3)))"),
        ("(not (neg (reg:HI w)))", "(not:HI (neg:HI (reg:HI 100)))"),
        ("(ior:QI (mem p) k)", "(ior:QI (mem:QI (reg:SI 101)) (reg:QI 100))"),
        ("(lshiftrt:HI v n)", "(lshiftrt:HI (reg:HI 101) (reg:SI 100))"),
        ("(gtu (mem p) (reg:QI k))", "(gtu (mem:QI (reg:SI 101)) (reg:QI 100))"),
        ("(zero_extend (mem p))", "(zero_extend:SI (mem:HI (reg:SI 100)))"),
        ("(zero_extend (reg:SI v))", "(zero_extend:DI (reg:SI 100))"),
        ("(zero_extend (sign_extend v))", "(zero_extend:SI (sign_extend:HI (reg:QI 100)))"),
        ("(zero_extend (xor v 70000))", "(zero_extend:DI (xor:SI (reg:SI 100) (const_int 70000)))"),
        ("(sign_extend (gt v 0))", "(sign_extend:SI (gt:QI (reg:SI 100) (const_int 0)))"),
        ("(zero_extend (eq (reg:SI 1) (reg:SI 2)))", "(zero_extend:SI (eq:QI (reg:SI 1) (reg:SI 2)))"),
        ("(truncate v)", "(truncate:HI (reg:SI 100))"),
        ("(truncate (lshiftrt v 32))", "(truncate:SI (lshiftrt:DI (reg:DI 100) (const_int 32)))"),
        ("(subreg v 3)", "(subreg:QI (reg:SI 100) 3)"),
        ("(subreg v 4)", "(subreg:SI (reg:DI 100) 4)"),
        ("(xor v 0x100000000)", "(xor:DI (reg:DI 100) (const_int 4294967296))"),
        ("(fix (copysign u v))", "(fix:SI (copysign:DF (reg:DF 100) (reg:DF 101)))"),
        ("(bitreverse (reg:QI v))", "(bitreverse:QI (reg:QI 100))"),
        ("(set f (compare v 1))", "(set (reg:CC 100) (compare (reg:SI 101) (const_int 1)))"),
        ('(xor v (symbol_ref "a"))', '(xor:SI (reg:SI 100) (symbol_ref:SI ("a")))'),
        ('(const (plus (symbol_ref "a") 4))', '(const:SI (plus:SI (symbol_ref:SI ("a")) (const_int 4)))'),
        ("(unspec:SI [v 3] 7)", "(unspec:SI [(reg:SI 100) (const_int 3)] 7)"),
    ],
)
def test_a_mode_is_si_or_what_the_context_needs(short, full):
    x = parse_rtx(short)
    assert numbered(x) == full
    assert numbered(parse_rtx(show(x))) == full


@pytest.mark.parametrize(
    "text",
    [
        "(mem (minus top (ashift n 3)))",
        "(ior flags (const_int 8))",
        "(if_then_else (ltu lo hi) (reg 140) d2)",
        "(mem:HI (plus:SI (reg/f:SI Ax) (reg:SI <3>)))",
    ],
)
def test_it_prints_as_it_was_written(text):
    assert show(parse_rtx(text)) == text == show(pickle.loads(pickle.dumps(parse_rtx(text))))


def test_a_later_insn_gives_a_mode_and_the_next_job_is_on_its_own():
    block, expression = read(Source("(set w (mem p)) (set r (sign_extend w)) (use r) (neg w)"))
    assert show_block(block) == [
        "(set (reg:HI w) (mem:HI (reg:SI p)))",
        "(set (reg:SI r) (sign_extend:SI (reg:HI w)))",
        "(use r)",
    ]
    assert expression.rtx.mode == "SI"


def test_an_insn_without_a_uid_is_typed():
    [block] = read(Source("(insn (set v (neg w)))"))
    assert show_block(block) == ["(set v (neg w))"]


def test_an_arrow_parts_two_forms():
    assert [show(job.rtx) for job in read(Source("(neg (not v))  →  (plus v 1)"))] == [
        "(neg (not v))",
        "(plus v 1)",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(xor v ...)", "1:8: '...' stands for"),
        ("(neg v …)", "1:8: '...' stands for"),
        ("(parallel [(use v) ...])", "1:20: '...' stands for"),
        ("(xor v (const_int MASK))", "1:19: MASK is a symbolic constant"),
        ("(xor v (const_int -K))", "-K is a symbolic constant"),
        ("(ashift v (bits-K))", "bits-K is a symbolic constant"),
        ("(ashift v K+1)", "K+1 is a symbolic constant"),
        ("(xor mem v)", "1:6: mem is the name of an RTL code"),
        ("(xor u v w)", "xor takes 2 operands, not more"),
        ("(xor v %d8)", "the m68k has no register %d8"),
        ("(xor:HI v (mem v))", "pseudo v has mode SI here and mode HI before"),
        ("(ashift (reg:SI v) (reg:QI v))", "1:20: pseudo v has mode QI here"),
        ("(zero_extend (reg:DI v))", "does not widen"),
        ("(zero_extend 3)", "write the constant itself"),
        ("(if_then_else 256 u v)", "the condition has no mode"),
        ("(if_then_else (if_then_else (ne c 0) 0 -512) u v)", "the condition has no mode"),
        ("(subreg:BLK v 0)", "cannot have mode BLK"),
    ],
)
def test_what_has_no_meaning_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_rtx(text)


def test_the_deepest_expression_gets_its_modes():
    x = parse_rtx("(neg " * (MAX_NESTING - 1) + "(reg:HI v)" + ")" * (MAX_NESTING - 1))
    assert {part.mode for part in x.walk()} == {"HI"}


@given(st.integers(0, 1 << 32), st.randoms(use_true_random=False))
@settings(deadline=None, derandomize=True)
def test_whichever_modes_are_left_out_some_are_found(seed, random):
    def stripped(x):
        return Rtx(x.code, x.mode if random.random() < 0.3 else "VOID", x.map(stripped).ops, x.flags)

    x = generate.expression(seed, effects=True)
    assert [part.code for part in parse_rtx(show(stripped(x))).walk()] == [part.code for part in x.walk()]
