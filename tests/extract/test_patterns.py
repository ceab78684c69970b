"""Every alternative of every pattern is assembled, and run on Musashi against the meaning of its template."""

from copy import copy
from dataclasses import replace
from itertools import product
from random import Random

import pytest

from egraph.engine import Stop
from egraph.results import Result
from extract.assembly import assemble
from extract.cost import Goal, summed
from extract.description import description
from extract.patterns import OPERAND
from extract.placement import Placed
from extract.pricing import as_written
from extract.target import Signature, target_for
from judges.hardware import try_on_hardware
from rtl.expr import Rtx, const_int, reg
from rtl.listing import show_block
from rtl.modes import INT_BITS, VOID, signed
from rtl.reader import parse_rtx
from rtl.typed import statement, typed_block

CONSTANTS = [
    0,
    1,
    2,
    3,
    4,
    7,
    8,
    12,
    15,
    16,
    20,
    25,
    31,
    32,
    40,
    127,
    200,
    255,
    1000,
    40000,
    65500,
    65535,
    0x50000,
]
CONSTANTS += [-1, -3, -8, -128, -256, -257, -1000, -32768, -65536, -70000, -0x10001, 1 << 20, 0x123456789]
BASICS = {
    "copy",
    "load",
    "load pair",
    "store",
    "store pair",
    "load address register",
    "scc",
    "nonzero",
    "(An)",
}
FIXED = {
    "s": '(symbol_ref:SI ("g"))',
    "p": "(plus:SI (reg/f:SI 120) (const_int 20))",
    "x": "(sign_extend:SI (reg:HI 121))",
    "c": "(ltu (reg:HI 122) (reg:HI 123))",
}


def operand_modes(pattern):
    found = {x.number: x.mode for x in pattern.source.walk() if x.code == OPERAND}
    return [found[n] for n in sorted(found)]


def narrow_default(pattern):
    return "QI" if pattern.source.code == "paradoxical" else "SI"


def constant_choices(target, variant):
    """A few sets of values for the constant operands, with None for the others."""
    modes = [
        narrow_default(variant.pattern) if mode == VOID else mode for mode in operand_modes(variant.pattern)
    ]
    columns = [
        [None] if letter in "dam0sxpcC" else sorted({signed(c, mode) for c in CONSTANTS})
        for letter, mode in zip(variant.letters[1:], modes, strict=True)
    ]
    fitting = []
    for values in product(*columns):
        operands = [Signature(value, "damsxpcC" if value is None else "") for value in values]
        found = target.fitting(variant.pattern, (Signature(None, variant.letters[0]), *operands), 4)
        if any(each is variant for each, _ in found) and is_plain(variant, values):
            fitting.append(values)
    return Random(0).sample(fitting, min(2, len(fitting)))


def is_plain(variant, values):
    """Leaves out a zero divisor, a field outside its operand, and a long form of what has a quick one."""
    pattern, numbers = variant.pattern, [value for value in values if value is not None]
    if field := next((x for x in pattern.source.walk() if x.code.endswith("_extract")), None):
        size, position = (values[x.number - 1] if x.code == OPERAND else x.number for x in field.ops[1:])
        return size > 0 and 0 <= position <= INT_BITS[field[0].mode] - size
    if pattern.source.code in ("plus", "minus") and pattern.kind == "insn" and "i" in variant.letters:
        return not 1 <= numbers[0] <= 8
    return not ("div" in pattern.source.code or "mod" in pattern.source.code) or 0 not in numbers


def block_for(variant, values):
    pattern, result = variant.pattern, variant.letters[0]
    place = Rtx("mem", pattern.mode, (reg("SI", 110, "f"),))
    if result == "<":
        place = parse_rtx("(mem:SI (pre_dec:SI (reg/f:SI 15)))")
    elif result != "m":
        place = reg("QI" if pattern.mode == VOID else pattern.mode, 111, "f" * (result == "a"))

    def build(x):
        if x.code != OPERAND:
            x = x.map(build)
            return Rtx("subreg", x.mode, (x[0], 0)) if x.code == "paradoxical" else x
        letter = variant.letters[x.number].replace("0", result)
        mode = narrow_default(pattern) if x.mode == VOID else x.mode
        if values[x.number - 1] is not None:
            return const_int(values[x.number - 1])
        if letter in FIXED:
            return parse_rtx(FIXED[letter])
        if letter == "C":
            return replace(parse_rtx(FIXED["c"]), mode=mode)
        if letter == "m":
            return (
                place
                if variant.letters[x.number] == "0"
                else Rtx("mem", mode, (reg("SI", 100 + x.number, "f"),))
            )
        return reg(mode, 100 + x.number, "f" * (letter == "a"))

    source = build(pattern.source)
    if pattern.kind == "index":
        source = Rtx("plus", "SI", (source, reg("SI", 112, "f")))
    if pattern.kind in ("address", "index"):
        source = Rtx("mem", "QI", (source,))
    elif pattern.name == "nonzero":
        source = Rtx("if_then_else", "QI", (source, reg("QI", 113), reg("QI", 114)))
    elif pattern.kind == "condition":
        source = replace(source, mode="QI")
    return typed_block([statement(Rtx("set", VOID, (place, source)))], [])


def target_with(cpu, variant):
    """A target on which the variant has no rivals."""
    target = copy(target_for(cpu, Goal.SPEED))
    usual = target.fitting

    def fitting(pattern, operands, reach):
        found = usual(pattern, operands, reach)
        if any(each.digest == variant.digest for each, _ in found):
            return [(each, cost) for each, cost in found if each.digest == variant.digest]
        rival = (pattern.kind, pattern.source.code) == (variant.pattern.kind, variant.pattern.source.code)
        return [] if rival and pattern.name not in BASICS else found

    target.fitting = fitting
    return target


def variants_of(cpu):
    target = target_for(cpu, Goal.SPEED)
    patterns = [pattern for pattern in description().patterns if pattern.kind != "kept"]
    return [variant for pattern in patterns for variant in target.variants(pattern)]


def uses(programs, variant):
    steps = [entry.step for program in programs for entry in program.code if isinstance(entry, Placed)]
    return any(
        part.variant and part.variant.digest == variant.digest for step in steps for part in step.parts
    )


@pytest.mark.parametrize("cpu", ["68000", "68020"])
def test_each_alternative_does_what_its_template_says(cpu):
    blocks, results, tried, used = [], [], set(), set()
    for variant in variants_of(cpu):
        for values in constant_choices(target_for(cpu, Goal.SPEED), variant):
            block = block_for(variant, values)
            programs = as_written(block, target_with(cpu, variant))
            tried.add(variant)
            if not uses(programs, variant):
                continue
            used.add(variant)
            cost, text = summed(program.cost for program in programs), "\n".join(show_block(block))
            blocks.append(block)
            results.append(
                Result(
                    source=variant.pattern.name,
                    input=text,
                    output=text,
                    before=cost,
                    after=cost,
                    stop=Stop.SATURATED,
                    asm=assemble(programs),
                )
            )
    hardware = try_on_hardware(blocks, results, cpu)
    assert not hardware.faults, "\n\n".join(hardware.faults[:8])
    assert [pair for pair in hardware.fixed_time if pair[0] != pair[1]] == []
    # The rest are views, which have no instruction, and what a cheaper way always replaces.
    assert len(used) > 0.95 * len(tried)


def test_every_pattern_is_legal_on_some_cpu():
    legal = {variant.pattern for cpu in description().cpus for variant in variants_of(cpu)}
    assert [p.name for p in description().patterns if p.kind != "kept" and p not in legal] == []
