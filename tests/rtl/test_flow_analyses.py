"""Known bits, ranges and demanded bits across blocks, against runs of random functions."""

from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from rtl import demand, flow_facts
from rtl.evaluate import State, evaluate
from rtl.modes import INT_BITS, mask, signed
from rtl.reader import parse_rtx
from rtl.steps import Edge, Step, StepBlock

REGISTERS = range(4)
NUMBERS = (0, 1, 2, 7, 15, 100, 127, -1, -2, -128)
CODES = ("plus", "minus", "and", "and", "ior", "xor", "mult", "ashift", "lshiftrt", "ashiftrt", "rotate")
RELATIONS = ("eq", "ne", "lt", "le", "gt", "ge", "ltu", "leu", "gtu", "geu")
BLOCKS = 5


def step(text):
    x = parse_rtx(text)
    is_part = x[0].code == "strict_low_part"
    place = x[0][0] if is_part else x[0]
    writes = frozenset([place.number] if place.code == "reg" else [])
    reads = {y.number: 32 for y in (x if is_part else x[1]).walk() if y.code == "reg"}
    return Step(pattern=x, reads=reads, writes=writes, kills=frozenset() if is_part else writes)


def function(rng):
    def register(mode):
        return f"(reg:{mode} {rng.choice(REGISTERS)})"

    def operand(mode):
        return register(mode) if rng.random() < 0.3 else f"(const_int {rng.choice(NUMBERS)})"

    def assignment():
        mode, code = rng.choice(("QI", "HI", "SI", "SI")), rng.choice(CODES)
        second = f"(const_int {rng.randrange(8)})" if code in CODES[-4:] else operand(mode)
        values = [f"({code}:{mode} {register(mode)} {second})"] * 3 + [operand(mode)]
        values += [f"({kind}_extend:{mode} {register('QI')})" for kind in ("zero", "sign") if mode != "QI"]
        place = register(mode) if mode == "SI" else f"(strict_low_part {register(mode)})"
        return step(f"(set {place} {rng.choice(values)})")

    def branch():
        mode = rng.choice(("QI", "HI", "SI"))
        arms = rng.choice(("(label_ref 1) (pc)", "(pc) (label_ref 1)"))
        return step(
            f"(set (pc) (if_then_else ({rng.choice(RELATIONS)} {register(mode)} {operand(mode)}) {arms}))"
        )

    return {
        index: StepBlock(
            insns=[*(assignment() for _ in range(rng.randrange(4))), branch()],
            edges=[Edge(index + 1, "fall"), Edge(rng.randrange(BLOCKS), "jump")],
            live_out=frozenset(REGISTERS),
        )
        for index in range(BLOCKS)
    }


def execute(block, values):
    """Changes `values`, and gives the next block."""
    *assignments, jump = (each.pattern for each in block.insns)
    for x in assignments:
        place = x[0][0] if x[0].code == "strict_low_part" else x[0]
        value = evaluate(x[1], State(registers=values), place.mode).value
        values[place.number] = values[place.number] & ~mask(place.mode) | value
    holds = evaluate(jump[1][0], State(registers=values)).value != 0
    return block.edges[holds == (jump[1][1].code == "label_ref")].target


def start(rng):
    return {n: rng.choice((rng.getrandbits(32), rng.choice(NUMBERS) & mask("SI"))) for n in REGISTERS}


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 1 << 32))
def test_what_is_known_on_entry_holds(seed):
    rng = Random(seed)
    blocks = function(rng)
    known = flow_facts.on_entry(blocks, 0, ())
    for _ in range(3):
        values, index = start(rng), 0
        for _ in range(20):
            for number, (mode, facts) in known[index].items():
                value = values[number] & mask(mode)
                assert (value & facts.zeros, value & facts.ones) == (0, facts.ones)
                assert facts.umin <= value <= facts.umax
                assert facts.smin <= signed(value, mode) <= facts.smax
            if (index := execute(blocks[index], values)) == BLOCKS:
                break


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 1 << 32))
def test_bits_that_are_not_demanded_change_nothing(seed):
    rng = Random(seed)
    blocks = function(rng)
    demanded = demand.on_exit(blocks, {0: 16})
    values, index = start(rng), 0
    scrambled = dict(values)
    for _ in range(20):
        following = execute(blocks[index], values)
        assert execute(blocks[index], scrambled) == following
        for number in REGISTERS:
            scrambled[number] ^= (rng.getrandbits(32) << demanded[index].get(number, 0)) & mask("SI")
        if (index := following) == BLOCKS:
            assert (values[0] ^ scrambled[0]) & mask("HI") == 0
            break


def test_a_branch_bounds_a_counter():
    test = "(set (pc) (if_then_else (ltu (reg:SI 0) (const_int 100)) (label_ref 1) (pc)))"
    live = frozenset({0})
    blocks = {
        0: StepBlock(insns=[step("(set (reg:SI 0) (const_int 0))")], edges=[Edge(1, "fall")], live_out=live),
        1: StepBlock(
            insns=[step("(set (reg:SI 0) (plus:SI (reg:SI 0) (const_int 1)))"), step(test)],
            edges=[Edge(2, "fall"), Edge(1, "jump")],
            live_out=live,
        ),
    }
    assert flow_facts.on_entry(blocks, 0, ())[1][0].facts.umax <= 255
    assert demand.on_exit(blocks, {0: INT_BITS["QI"]})[0] == {0: 32}
