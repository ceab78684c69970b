"""The linter, on templates and on what GCC itself writes."""

from collections import Counter

import pytest

from judges.toolchain import gcc
from rewrites.gcc_order.lint import lint
from rtl.host.files import load
from rtl.source import InputError, Source

R, S = '(match_operand:SI 1 "register_operand")', '(match_operand:SI 2 "register_operand")'
GENERAL, ANY = '(match_operand:SI 3 "general_operand")', '(match_operand:SI 4 "unheard_of")'
CONSTANT, SMALL = '(match_operand 5 "const_int_operand")', '(match_operand:SI 6 "small_operand")'
PREDICATE = '(define_predicate "small_operand" (and (match_code "const_int") (match_test "x")))\n'


def insn(value: str, kind: str = "define_insn") -> Source:
    return Source(f'{PREDICATE}({kind} "name"\n [(set (match_operand:SI 0 "")\n {value})] "" "")', "t.md")


@pytest.mark.parametrize(
    ("value", "section"),
    [
        (f"(plus:SI {GENERAL} (ashift:SI {R} {CONSTANT}))", 1),
        (f"(plus:SI {R} (plus:SI {S} {GENERAL}))", 2),
        (f"(plus:SI {CONSTANT} {R})", 3),
        (f"(and:SI {SMALL} {R})", 3),
        (f"(minus:SI {R} {CONSTANT})", 3),
        (f"(neg:SI (mult:SI {R} {S}))", 4),
        (f"(and:SI {R} (not:SI {S}))", 5),
        (f"(xor:SI (not:SI {R}) {S})", 5),
        (f"(mem:SI (plus:SI (ashift:SI {R} {CONSTANT}) {S}))", 6),
        (f"(ltu:SI (plus:SI {R} {S}) (match_dup 2))", 7),
        (f"(compare (const_int 0) {R})", 7),
        (f"(unspec:SI [(plus:SI (const_int 1) {R})] UNSPEC_X)", 3),
        (f'(match_operator 7 "comparison_operator" [(minus:SI {R} (const_int 1)) {S}])', 3),
        ('(plus:SF (match_operand:SF 1 "register_operand") (neg:SF (match_dup 1)))', 1),
    ],
)
def test_a_template_that_no_operand_can_save_is_reported(value: str, section: int) -> None:
    assert [(found.line, found.section, found.pattern) for found in lint(insn(value))] == [
        (4, section, "name")
    ]


@pytest.mark.parametrize(
    "value",
    [
        f"(plus:SI {GENERAL} {R})",
        f"(plus:SI {ANY} (ashift:SI {R} {CONSTANT}))",
        f"(plus:SI {R} (match_dup 1))",
        f"(minus:SI {R} {GENERAL})",
        f"(mult:SI {R} {CONSTANT})",
        f"(lt:SI {R} {CONSTANT})",
        f"(ltu:SI (plus:SI {R} {S}) (match_dup 1))",
        f"(lshiftrt:SI (ashift:SI {R} {CONSTANT}) {SMALL})",
        f"(mem:SI (plus:SI (mult:SI {R} {CONSTANT}) {S}))",
        f"(plus:SI {R} (const_int NAMED_ELSEWHERE))",
        '(neg:SF (mult:SF (match_operand:SF 1 "") (match_operand:SF 2 "")))',
        f"(eq:SI (reg:CCZ 17) (frobnicate:SI {R}))",
    ],
)
def test_a_template_that_can_be_canonical_is_not(value: str) -> None:
    assert lint(insn(value)) == []


def test_an_expander_is_not_matched_and_so_not_checked() -> None:
    assert lint(insn(f"(plus:SI {CONSTANT} {R})", "define_expand")) == []


def test_the_spelling_names_the_operands() -> None:
    [found] = lint(insn(f"(and:SI {R} (not:SI {S}))"))
    assert found.canonical == "(and:SI (not:SI (match_operand:SI 2)) (match_operand:SI 1))"


def test_copies_of_a_template_are_reported_once_whatever_the_suffix() -> None:
    text = """(define_mode_iterator I [QI HI SI])
    (define_insn "sub<mode>" [(set (reg:I 0) (minus:I (reg:I 0) (const_int 1)))] "" "")"""
    assert [(found.line, found.pattern) for found in lint(Source(text))] == [(2, "subqi")]


def test_the_compare_comes_first_in_an_insn_but_not_in_a_peephole() -> None:
    sets = f"[(set (reg:SI 0) {R}) (set (reg:CC 17) (compare:CC (match_dup 1) (const_int 0)))]"
    assert [found.name for found in lint(Source(f'(define_insn "x" {sets} "" "")'))] == ["compare-first"]
    assert lint(Source(f'(define_peephole2 {sets} "" [])')) == []


@pytest.mark.parametrize("template", ['"text"', "[1]", "[(use (match_operand))]", "[(parallel [x])]"])
def test_a_malformed_template_is_refused(template: str) -> None:
    with pytest.raises(InputError, match=r"t\.md:1"):
        lint(Source(f'(define_insn "x" {template})', "t.md"))


def test_gccs_own_description_has_two_dead_patterns() -> None:
    findings = lint(load(str(gcc.source("gcc/config/m68k/m68k.md"))))
    assert [(found.section, found.form.split()[0]) for found in findings] == [(1, "(plus:SI"), (1, "(ior:SI")]


def test_what_combine_leaves_is_canonical_but_for_a_bound() -> None:
    names = Counter(
        found.name for path in gcc.zlib_dumps(passes=["combine"]) for found in lint(load(str(path)))
    )
    assert names == {"smaller-bound": 1}
