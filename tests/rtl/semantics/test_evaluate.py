"""The evaluator agrees with a CPU, finds planted faults, and raises no false alarm."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from judges.emulators import musashi
from judges.generators import generate
from judges.toolchain import gcc
from rtl.expr import MAX_NESTING
from rtl.host.files import load
from rtl.meaning import MEANING, Integers, compute
from rtl.semantics.concrete import Machine
from rtl.semantics.evaluate import difference, evaluate, states
from rtl.semantics.partial import Partial, Word, ones
from rtl.semantics.state import State
from rtl.source import Source
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read
from tests.paths import SAMPLES

PAIRS = (SAMPLES / "rewrites.rtl").read_text().split("\n\n")[1:]

D0, D1, A0 = "(reg:SI 0)", "(reg:SI 1)", "(reg:SI 8)"
SHIFTS = {"ashift": "lsl", "lshiftrt": "lsr", "ashiftrt": "asr", "rotate": "rol", "rotatert": "ror"}
BINARY = {"plus": "add", "minus": "sub", "and": "and", "ior": "or", "xor": "eor"} | SHIFTS
CONDITIONS = {"eq": "eq", "lt": "lt", "ge": "ge", "gt": "gt", "ltu": "cs", "leu": "ls", "gtu": "hi"}
INSTRUCTIONS = {
    **{
        f"(set (strict_low_part (reg:{m} 0)) ({code}:{m} (reg:{m} 0) (reg:{m} 1)))": f"{name}.{s} %d1,%d0"
        for code, name in BINARY.items()
        for m, s in (("QI", "b"), ("HI", "w"), ("SI", "l"))
    },
    **{
        f"(set (reg:QI 0) ({code}:QI {D0} {D1}))": f"cmp.l %d1,%d0; s{cc} %d0"
        for code, cc in CONDITIONS.items()
    },
    f"(set {D0} (mult:SI {D0} {D1}))": "muls.l %d1,%d0",
    f"(set {D0} (umul_highpart:SI {D0} {D1}))": "move.l %d0,%d7; mulu.l %d1,%d0:%d7",
    f"(set {D0} (div:SI {D0} (const_int -7)))": "divs.l #-7,%d0",
    f"(set {D0} (mod:SI {D0} (const_int -7)))": "move.l %d0,%d7; divsl.l #-7,%d0:%d7",
    f"(set {D0} (udiv:SI {D0} (const_int 7)))": "divu.l #7,%d0",
    f"(set {D0} (sign_extend:SI (reg:QI 0)))": "extb.l %d0",
    f"(set {D0} (clz:SI {D1}))": "bfffo %d1{#0:#32},%d0",
    f"(set {D0} (sign_extract:SI {D1} (const_int 12) (const_int 4)))": "bfexts %d1{#4:#12},%d0",
    f"(set {D0} (zero_extract:SI (mem:QI {A0}) (const_int 20) (const_int 13)))": "bfextu (%a0){#13:#20},%d0",
    f"(set (zero_extract:SI {D0} (const_int 5) (const_int 3)) {D1})": "bfins %d1,%d0{#3:#5}",
    f"(set (zero_extract:SI (mem:QI {A0}) (const_int 11) (const_int 6)) {D1})": "bfins %d1,(%a0){#6:#11}",
    f"(set (mem:HI (pre_dec:SI {A0})) (subreg:HI {D1} 2))": "move.w %d1,-(%a0)",
    f"(set {D0} (mem:SI (post_inc:SI {A0})))": "move.l (%a0)+,%d0",
    f'(set {D0} (mem:SI (plus:SI {D1} (symbol_ref:SI "g"))))': "move.l g(%d1.l),%d0",
}


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[3 : pair.index("\n")])
def test_pairs(pair):
    verdict = pair[3 : pair.index("\n")]
    before, after = (getattr(job, "rtx", job) for job in read(Source(pair)))
    found = difference(before, after, seed=1, count=200 if verdict == "same" else 64)
    assert verdict in (found or "same")


def test_each_instruction_does_on_the_emulator_what_its_rtl_does():
    program = musashi.assemble([[line] for line in INSTRUCTIONS.values()])
    for index, text in enumerate(INSTRUCTIONS):
        [block] = read(Source(text))
        for state in states(index, 8):
            state = replace(state, symbols=program.symbols)
            machine = run(block, state)
            names = {"d0": 0, "d1": 1, "a0": 8}
            outcome = program.run(index, {name: state.register(n) for name, n in names.items()}, state)
            for name, number in names.items():
                assert machine.register(number).admits(Word(outcome.registers[name])), (text, state)
            stored = {address % (1 << 24): byte.value for address, byte in machine.memory.items()}
            assert stored.items() <= outcome.stores.items(), text


@given(
    st.sampled_from(sorted(MEANING)), st.lists(st.tuples(*[st.integers(0, 255)] * 3), min_size=3, max_size=3)
)
@settings(deadline=None, derandomize=True, max_examples=1000)
def test_a_bit_that_is_called_known_does_not_depend_on_unknown_ones(code, draws):
    values = [value for value, _, _ in draws]
    words = [Word(value & ~(a & b), a & b) for value, a, b in draws]
    partly = compute(Partial(lambda width: Word(0, ones(width))), code, 8, words, [8] * 3)
    assert partly.admits(Word(compute(Integers(lambda name, operand: 0x5A), code, 8, values, [8] * 3)))


def test_nothing_differs_from_itself():
    jobs = [generate.expression(seed, effects=True) for seed in range(100)]
    jobs += [generate.block(seed) for seed in range(100)]
    for path in gcc.dumps(SAMPLES / "awkward.c", ["-O2", "-fexceptions", "-fnon-call-exceptions"]):
        jobs += [block for function in read(load(str(path))) for block in function.blocks]
    assert [found for job in jobs if (found := difference(job, job, count=8))] == []


def test_dropping_the_last_store_or_call_of_a_random_block_is_found():
    verdicts = []
    for block in map(generate.block, range(150)):
        effects = [x for x in block.insns if x.kind == "call_insn" or x.pattern.ops[0] in _stores(x)]
        if effects:
            rest = tuple(x for x in block.insns if x is not effects[-1])
            verdicts.append(difference(block, replace(block, insns=rest)) is not None)
    # A few blocks store at addresses with unknown bits, and no state can judge those.
    assert sum(verdicts) >= 0.9 * len(verdicts) > 50


def _stores(insn):
    return [x for x in insn.pattern.children() if x.code == "mem"]


def test_the_deepest_expression_has_a_value():
    x = parse_rtx("(not:SI " * (MAX_NESTING - 1) + "(reg:SI 100)" + ")" * (MAX_NESTING - 1))
    assert evaluate(x, State(registers={100: 5})) == Word(0xFFFFFFFA)


def run(block, state):
    machine = Machine(state)
    machine.run(block)
    return machine
