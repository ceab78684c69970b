"""The greedy canonicalizer: the documented forms, GCC's own answers, and the evaluator."""

import re
from itertools import islice
from pathlib import Path

import pytest

from judges.generators import generate, shapes
from judges.toolchain import oracle
from rewrites.gcc_order import CanonStep, canonicalize, canonicalize_block
from rewrites.gcc_order.lint import lint
from rewrites.gcc_order.lint.findings import flaws
from rtl.expr import MAX_NESTING, Rtx, const_int, reg
from rtl.program import Region
from rtl.semantics.evaluate import difference
from rtl.source import Source
from rtl.syntax.printer import show
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read
from rtl.text.listing import show_block

_TEXT = Path(__file__).with_name("canonical_forms.rtl").read_text(encoding="utf-8")
FORMS = re.findall(r"^(\(.*)\n(?:;; => §(\d+) (.*))?", _TEXT, re.MULTILINE)


@pytest.mark.parametrize(("written", "section", "canonical"), FORMS)
def test_documented_form(written: str, section: str, canonical: str) -> None:
    assert show(canonicalize(parse_rtx(written))) == (canonical or written)
    assert [str(finding.section) for finding in lint(Source(written))][:1] == ([section] if section else [])
    assert lint(Source(canonical or written)) == []


@pytest.mark.parametrize("family", shapes.FAMILIES)
def test_simplify_gives_gccs_answer(family: str) -> None:
    expressions = list(islice(shapes.expressions(family, seed=1), 500))
    answers = zip(expressions, oracle.ask(expressions), strict=True)
    same = [gcc and gcc.simplified == show(canonicalize(x, phase="simplify")) for x, gcc in answers]
    assert same.count(True) >= 0.97 * len(same)


@pytest.mark.parametrize("family", [*shapes.FAMILIES, shapes.HAZARDS])
def test_output_has_the_same_value_and_passes_check(family: str) -> None:
    for x in islice(shapes.expressions(family, seed=2), 600 if family == shapes.HAZARDS else 120):
        canonical = canonicalize(x)
        for output in {canonical, canonicalize(x, phase="simplify"), canonicalize(x, scaled_index=True)}:
            assert difference(x, parse_rtx(show(output)), count=12) is None, show(x)
        assert canonicalize(canonical) == canonical
        assert flaws(canonical) == []


def test_blocks_keep_their_effects_and_pass_check() -> None:
    for block in map(generate.block, range(100)):
        canonical = canonicalize_block(block)
        assert difference(block, canonical, count=12) is None, block.source
        assert lint(Source("\n".join(show_block(canonical)))) == []


def replayed(step, x):
    """`x` with the step taken in each place in turn where it fits."""
    if x == step.before:
        yield step.after
    for at, op in enumerate(x.ops):
        for new in replayed(step, op) if isinstance(op, Rtx) else ():
            yield x.with_ops(*x.ops[:at], new, *x.ops[at + 1 :])


def test_each_step_of_a_trace_changes_one_part_and_keeps_the_value() -> None:
    for x in islice(shapes.expressions("mixed", seed=3), 200):
        trace: list[CanonStep] = []
        result = canonicalize(x, trace=trace)
        wholes = {x}
        for step in trace:
            wholes = {after for whole in wholes for after in replayed(step, whole)}
        assert result in wholes and result == canonicalize(x)
        assert difference(x, result, count=6) is None


def test_a_canonical_address_takes_no_step() -> None:
    trace: list[CanonStep] = []
    canonicalize(
        parse_rtx("(mem:SI (plus:SI (mult:SI (reg:SI 101) (const_int 4)) (reg:SI 101)))"), trace=trace
    )
    assert trace == []


@pytest.mark.parametrize("inner", ["(reg/f:SI 100) (reg:SI 101)", "(reg:SI 101) (reg/f:SI 100)"])
def test_scaled_index_writes_a_shift_in_addresses_only(inner: str) -> None:
    total = f"(plus:SI (plus:SI {inner}) (reg:SI 101))"
    scaled = "(mem:SI (plus:SI (reg/f:SI 100) (ashift:SI (reg:SI 101) (const_int 1))))"
    assert show(canonicalize(parse_rtx(f"(mem:SI {total})"), scaled_index=True)) == scaled
    assert canonicalize(parse_rtx(total), scaled_index=True) == canonicalize(parse_rtx(total))


@pytest.mark.parametrize(("terms", "cancels"), [(15, True), (16, False)])
def test_a_sum_is_regrouped_up_to_sixteen_terms(terms: int, cancels: bool) -> None:
    x = reg("SI", 100)
    for number in range(101, 100 + terms):
        x = Rtx("plus", "SI", (x, reg("SI", number)))
    x = Rtx("minus", "SI", (x, reg("SI", 100)))
    ours, [gcc] = canonicalize(x, phase="simplify"), oracle.ask([x])
    assert (reg("SI", 100) not in ours.walk()) == cancels
    assert gcc and gcc.simplified == show(ours)


def test_a_stored_compare_gets_a_register_and_is_not_turned_round() -> None:
    source = Source("(set (reg:CC 101) (compare:CC (const_int 4) (reg:SI 100)))")
    [block] = read(source)
    assert isinstance(block, Region)
    lines = show_block(canonicalize_block(block))
    assert lines == [
        "(set (reg:SI 102) (const_int 4))",
        "(set (reg:CC 101) (compare:CC (reg:SI 102) (reg:SI 100)))",
    ]
    assert [finding.section for finding in lint(source)] == [7]
    assert lint(Source("\n".join(lines))) == []


def test_the_deepest_expression_is_simplified() -> None:
    x = reg("SI", 100)
    for _ in range(MAX_NESTING - 1):
        x = Rtx("plus", "SI", (const_int(1), x))
    assert canonicalize(x) == Rtx("plus", "SI", (reg("SI", 100), const_int(MAX_NESTING - 1)))
    assert flaws(x)
