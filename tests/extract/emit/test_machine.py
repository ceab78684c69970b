import pytest

from extract.emit.machine import tiled
from extract.target.cost import Goal
from extract.target.target import target_for
from rtl.expr import register_numbers
from rtl.flow.function import Insn
from rtl.instruction import Register
from rtl.syntax.reader import parse_rtx


@pytest.mark.parametrize("operation", ["plus:SI (reg:SI 7) (reg:SI 7)", "mult:HI (reg:HI 7) (reg:HI 7)"])
def test_a_pattern_names_each_register_that_its_code_reads(operation):
    """Passes rename registers by the patterns, and `add.l %d7,%d1` may double a copy of d7."""
    pattern = parse_rtx(f"(set (reg:{operation[5:7]} 1) ({operation}))")
    insns = tiled(pattern, Insn((), 0, 0, 0, 0, 0), target_for("68000", Goal.SPEED))
    assert insns
    for insn in insns:
        operands = [x for each in insn.code for x in each.instruction.operands if isinstance(x, Register)]
        assert {x.number for x in operands} == {*register_numbers(insn.pattern)}


def test_patterns_that_differ_only_in_their_notes_each_keep_their_own():
    target, even, odd = target_for("68000", Goal.SPEED), "[1 a+0 S2 A16]", "[2 b+0 S2 A8]"
    for to, source in [(even, odd), (even, ""), ("", odd), (odd, even)]:
        pattern = parse_rtx(f"(set (mem:HI (reg:SI 8) {to}) (mem:HI (reg:SI 9) {source}))")
        [insn] = tiled(pattern, Insn((), 0, 0, 0, 0, 0), target)
        assert [x.note for x in insn.pattern.walk() if x.code == "mem"] == [to, source]
