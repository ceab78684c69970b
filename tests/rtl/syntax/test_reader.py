"""Expressions are read as GCC and users write them, and bad ones get a place and a cause."""

import pickle
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from judges.generators import generate
from judges.toolchain import gcc
from rtl.codes import CODES
from rtl.expr import MAX_NESTING, Rtx, const_int, reg
from rtl.source import InputError
from rtl.syntax.printer import show, show_annotated
from rtl.syntax.reader import parse_rtx

R = "(reg:SI 100)"
H = "(reg:HI 120)"


@given(st.integers(0, 1 << 32))
@settings(deadline=None, derandomize=True)
def test_what_is_printed_reads_back(seed):
    x = generate.expression(seed, effects=True)
    assert parse_rtx(show(x)) == x == parse_rtx(show_annotated(x))


@pytest.mark.parametrize(
    "text",
    [
        f"(subreg:HI (plus:SI {R} {R}) 2)",
        f"(subreg:SI {H} 0)",
        f"(plus:HI {H} (const_int 100000))",
        f"(ashift:SI {R} (reg:QI 130))",
        f"(plus:SI (lt {H} (const_int 0)) {R})",
        f"(if_then_else (eq:QI {H} {H}) {R} (const_int 1))",
        "(const_int 5)",
        '(const:SI (unspec:SI [(symbol_ref:SI ("g"))] UNSPEC_RELOC32))',
        "(const_double:DF 1.5e+0 [0x0.cp+1])",
        "(const_vector:V2HI [(const_int 1) (const_int 2)])",
        "(cond [(eq (cc0) (const_int 0)) (const_int 1)] (const_int 2))",
        '(asm_operands/v:SI ("nop") ("=d") 0 [] [] [])',
        "(var_location:SI D#1 (entry_value:SI (reg:SI 9)))",
        "(expr_list:REG_DEAD (reg:SI 9) (nil))",
        "(label_ref [12 deleted])",
        "(sequence [(insn 1 0 0 (return))])",
    ],
)
def test_plain_forms_print_as_they_were_read(text):
    assert show(parse_rtx(text)) == text


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("( PLUS:si\t(reg:Si 100) ; why\n (const_int 0x1F) /* so */ )", f"(plus:SI {R} (const_int 31))"),
        ("(const_int 0xffffffffffffffff)", "(const_int -1)"),
        ("(const_int -0x10 [0xfffffffffffffff0])", "(const_int -16)"),
        ('(symbol_ref:SI "g")', '(symbol_ref:SI ("g"))'),
        ("(reg/f/v:SI 8 %a0 [orig:50 s->a[3] ] [50])", "(reg/v/f:SI 8)"),
        ("(reg:SI %a7)", "(reg:SI 15)"),
        ("(reg:SI 1 d1)", "(reg:SI 1)"),
        ("(reg/f:SI 26 virtual-stack-vars)", "(reg/f:SI 26)"),
        (f'(mem:QI {R} [0 "a(]\\""[i]+0 S1 A8])', f"(mem:QI {R})"),
        ('(symbol_ref:SI ("c") [flags 0x3] <function_decl 0x7f operator()>)', '(symbol_ref:SI ("c"))'),
        ('(asm_input:SI ("0") C:/Programs (x86)/t.c:3)', '(asm_input:SI ("0"))'),
        ("(parallel [(pc) repeated x3])", "(parallel [(pc) (pc) (pc)])"),
    ],
)
def test_other_spellings(text, plain):
    assert show(parse_rtx(text)) == plain


def test_annotations_are_kept_for_printing():
    text = "(mem:SI (plus:SI (reg/f:SI 8 %a0 [ p ]) (const_int -4 [0xfffffffffffffffc])) [3 p[-1]+0 S4 A16])"
    assert show_annotated(parse_rtx(text)) == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"(plus:SI\n  {H} {R})", "2:3: plus:SI has an operand of mode HI"),
        (f"(pluss:SI {R} {R})", "did you mean plus?"),
        (f"(neg:S1 {R})", "1:6: unknown mode 'S1'"),
        ("(reg/x:SI 100)", "1:6: unknown flag '/x'"),
        (f"(plus:SI {R})", "1:22: plus takes 2 operands, not 1"),
        (f"(neg:SI {R} {R})", "1:22: neg takes 1 operand, not more"),
        ("4", "a constant is written (const_int N)"),
        (f"(neg:SI {R}", "1:1: this '(' is never closed"),
        (f"{R})", "1:13: expected the end of the expression"),
        (f"(zero_extend:SI {R})", "1:17: zero_extend:SI does not widen"),
        (f"(truncate:SI {H})", "does not narrow"),
        ("(sign_extend:SI (const_int 1))", "has no mode, so its width is unknown"),
        (f"(subreg:HI {R} 1)", "the low part is at byte 2"),
        (f"(subreg:SI {H} 2)", "the byte must be 0"),
        (f"(mem:SI {H})", "1:9: an address has mode SI, not HI"),
        (f"(eq {R} {H})", "eq has an operand of mode HI beside one of mode SI"),
        (f"(neg:SI (if_then_else (pc) {H} {H}))", "neg:SI has an operand of mode HI"),
        (f"(set {R} {H})", "set has an operand of mode HI"),
        (f"(set (const_int 1) {R})", "cannot set a const_int"),
        (f"(neg:SI (set {R} {R}))", "set has no value"),
        (f"(neg:SI (post_inc:SI {R}))", "can only be the address of a mem"),
        (f"(ashift:SI {R} (reg:SF 140))", "needs an integer here"),
        (f"(ashift:SI {R} (reg:HI 100))", "1:25: pseudo 100 has mode HI here and mode SI before"),
        ("(reg:DI 15)", "runs past the last address register"),
        ("(reg:SI -1)", "cannot be negative"),
        ("(reg:SI 0 ax)", "RTL for another target"),
        ("(const_int 1.5)", "expected an integer, found '1.5'"),
        ("(const_int 0x10000000000000000)", "does not fit in 64 bits"),
        (f"(const_int {'9' * 5000})", "more than 100 digits"),
        ("(neg:SI " * 100_000, f"nest more than {MAX_NESTING} deep"),
        ("", "but the text ends"),
    ],
    ids=lambda text: text[:40],
)
def test_errors_say_where_and_what(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_rtx(text)


def test_the_deepest_expression_can_be_compared_hashed_printed_and_pickled():
    text = "(neg:SI " * (MAX_NESTING - 1) + R + ")" * (MAX_NESTING - 1)
    a, b, other = parse_rtx(text), parse_rtx(text), parse_rtx(text.replace("100", "101"))
    assert len({a, b, other, pickle.loads(pickle.dumps(a))}) == 2
    assert show(a) == text


def test_equality_ignores_annotations_and_nothing_else():
    assert Rtx("reg", "SI", (100,), note="[ x ]") == reg("SI", 100)
    assert reg("SI", 100) not in [reg("SI", 100, "f"), reg("HI", 100), reg("SI", 101), const_int(100), 100]
    assert parse_rtx("(parallel [(pc)])") != parse_rtx("(parallel [(pc) (pc)])")


def test_the_table_has_each_code_of_gcc_with_its_class():
    headers = gcc.tool("gcc", "-print-file-name=plugin/include/rtl.def").strip()
    with open(headers) as file:
        outside_generators = file.read().split("#ifdef GENERATOR_FILE")[0]
    classes = dict(
        re.findall(r'^DEF_RTL_EXPR\(\w+, *"(\w+)",.*RTX_(\w+)\)', outside_generators, re.MULTILINE)
    )
    del classes["UnKnown"], classes["address"]
    assert {name: CODES[name].rtx_class.name for name in classes} == classes
