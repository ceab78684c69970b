"""The verifier proves what is equal, refutes planted faults, and agrees with the evaluator."""

import pickle
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

from judges.generators import generate
from judges.toolchain import gcc
from rewrites.gcc_order import canonicalize
from rewrites.proof.code.blocks import verify
from rewrites.proof.code.blocks.machine import PathContext, SymbolicMachine
from rewrites.proof.smt.bitvectors.evaluation import Numbers
from rewrites.proof.smt.bitvectors.terms import TermPool
from rewrites.proof.verdict import PROVED, refuted, unverified
from rtl.expr import MAX_NESTING, Rtx, const_int, reg
from rtl.host.files import load
from rtl.meaning import MEANING
from rtl.operators import COMPARISONS, EXTRACTS, NARROWING, WIDENING
from rtl.registers import STACK_POINTER
from rtl.semantics.concrete import Machine, UndeterminedError
from rtl.semantics.evaluate import difference, states
from rtl.semantics.partial import Word
from rtl.source import Source
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read
from rtl.text.typed import statement, typed_block
from tests.paths import SAMPLES

HERE = Path(__file__).parent
OWN_PAIRS = (HERE / "equivalence.rtl").read_text().split("\n\n")[1:]
EVALUATOR_PAIRS = (SAMPLES / "rewrites.rtl").read_text().split("\n\n")[1:]
ALIKE = (
    ("plus", "minus", "mult", "and", "ior", "xor"),
    ("ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert"),
    ("div", "udiv", "mod", "umod", "smin", "smax", "umin", "umax"),
    ("neg", "not", "abs"),
    ("sign_extend", "zero_extend"),
    ("pre_dec", "post_inc"),
    tuple(sorted(EXTRACTS)),
    tuple(sorted(COMPARISONS)),
)


def heading(pair):
    return pair[3 : pair.index("\n")]


def jobs_in(text):
    return [getattr(job, "rtx", job) for job in read(Source(text))]


def mutant_of(x, rng):
    """`x` with one code, constant or flag changed."""
    victim = rng.choice(list(x.walk()))

    def change(y):
        if y is not victim:
            return y.map(change)
        if y.code == "const_int":
            return const_int(y.number ^ 1 << rng.randrange(3))
        if y.code == "mem":
            return replace(y, flags="" if y.flags else "v")
        return replace(y, code=rng.choice(next((codes for codes in ALIKE if y.code in codes), [y.code])))

    return change(x)


def mutant(job, rng):
    if isinstance(job, Rtx):
        return mutant_of(job, rng)
    insns, at = list(job.insns), rng.randrange(len(job.insns))
    match rng.randrange(4):
        case 0:
            del insns[at]
        case 1:
            insns[max(0, at - 1) : at + 1] = reversed(insns[max(0, at - 1) : at + 1])
        case _:
            insns[at] = replace(insns[at], pattern=mutant_of(insns[at].pattern, rng))
    return replace(job, insns=tuple(insns))


@pytest.mark.parametrize("pair", OWN_PAIRS, ids=heading)
def test_pairs(pair):
    verdict, words = heading(pair).split(": ")
    found = verify(*jobs_in(pair))
    assert found.verdict == verdict
    assert found.reason is None if verdict == "proved" else words in found.reason


@pytest.mark.parametrize("pair", EVALUATOR_PAIRS, ids=heading)
def test_the_evaluator_s_pairs(pair):
    assert verify(*jobs_in(pair)).verdict == ("proved" if heading(pair) == "same" else "refuted")


def assert_terms_match_numbers(job, count):
    """Each word of a symbolic run has, on a state, the bits that the concrete run knows."""
    mode = job.mode if isinstance(job, Rtx) else "SI"
    symbolic = SymbolicMachine(PathContext(TermPool(), {}, {}), job, mode)
    for state in states(1, count):
        machine = Machine(state)
        try:
            result = machine.run(job, mode)
        except UndeterminedError:
            continue

        def draw(place, state=state):
            name, address = place
            if name.startswith("&"):
                return state.symbol(name[1:])
            if name == "mem":
                return state.byte(address)
            return state.register(STACK_POINTER if name == "sp" else int(name[1:]))

        numbers = Numbers(draw)
        pairs = [(result, symbolic.result)]
        pairs += [(machine.register(n).part(0, 32), word) for n, word in symbolic.registers.items()]
        for wanted, word in pairs:
            assert wanted.admits(Word(numbers(word.value), numbers(word.unknown))), (job, state)


def is_plain(x):
    return "v" not in x.flags and x.code not in ("call", "pc") and not (x.code == "reg" and x.number < 100)


def test_the_normal_form_keeps_the_value_of_random_code():
    blocks = [generate.block(seed) for seed in range(500)]
    blocks = [b for b in blocks if all(is_plain(x) for insn in b.insns for x in insn.pattern.walk())]
    assert len(blocks) > 100
    for job in [*(generate.expression(seed, depth=5) for seed in range(600)), *blocks]:
        assert_terms_match_numbers(job, 8)


@pytest.mark.parametrize("code", sorted(MEANING.keys() - {"paradoxical"}))
def test_the_normal_form_keeps_the_value_of_each_code(code):
    inner = "QI" if code in WIDENING else "SI" if code in NARROWING else "HI"
    unary = {"neg", "not", "abs", "ss_neg", "us_neg", "ss_abs", "bswap", "bitreverse", *WIDENING, *NARROWING}
    unary |= {"ffs", "clz", "ctz", "clrsb", "popcount", "parity"}
    count = 1 if code in unary else 3 if code in (*EXTRACTS, "if_then_else") else 2
    operands = [reg(inner, 100 + n) for n in range(count)]
    assert_terms_match_numbers(Rtx(code, "HI", tuple(operands)), 32)
    for value in (0, 1, 5, -1) * (count > 1):
        assert_terms_match_numbers(Rtx(code, "HI", (*operands[:-1], const_int(value))), 16)


@pytest.mark.parametrize("make", [lambda seed: generate.expression(seed, effects=True), generate.block])
def test_a_mutant_that_the_evaluator_catches_is_refuted(make):
    verdicts = Counter()
    for seed in range(250):
        job = make(seed)
        changed = mutant(job, Random(seed))
        verdict = verify(job, changed, budget=200_000).verdict
        if difference(job, changed):
            assert verdict == "refuted", seed
        elif verdict == "refuted":
            verdict = "refuted by the evaluator too" if difference(job, changed, count=500) else "rare"
        verdicts[verdict] += 1
    assert verdicts["refuted"] > 70 < verdicts["proved"]
    assert verdicts["rare"] + verdicts["unverified"] < 12


def test_canonical_forms_of_random_expressions_are_never_refuted():
    expressions = [generate.expression(seed) for seed in range(200)]
    pairs = [(x, y) for x in expressions if (y := canonicalize(x)) != x]
    assert len(pairs) > 50
    assert {verify(*pair).verdict for pair in pairs} == {"proved"}


@pytest.mark.parametrize("spellings", [generate.sum_spellings, generate.address_spellings])
def test_spellings_of_a_sum_are_equal_without_a_solver(spellings):
    for seed in range(30):
        first, *others = spellings(seed)
        assert {verify(first, other, budget=1).verdict for other in others} == {"proved"}


def test_awkward_blocks_from_gcc_equal_themselves_after_a_dead_insn():
    paths = gcc.dumps(SAMPLES / "awkward.c", ["-O2", "-fexceptions", "-fnon-call-exceptions"])
    blocks = [block for path in paths for function in read(load(str(path))) for block in function.blocks]
    dead = statement(parse_rtx("(set (reg:SI 9999) (const_int 0))"))
    assert {verify(b, replace(b, insns=(dead, *b.insns))) for b in blocks} == {PROVED}


def test_a_difference_at_the_start_of_a_long_hash_is_proved_where_it_arises():
    h = "(reg:SI 100)"
    rounds = [f"(set {h} (xor:SI (mult:SI {h} (reg:SI 101)) (lshiftrt:SI {h} (const_int 5))))"] * 300
    starts = (f"(ior:SI {h} (reg:SI 102))", f"(plus:SI (and:SI {h} (not:SI (reg:SI 102))) (reg:SI 102))")
    before, after = (jobs_in(" ".join([f"(set {h} {start})", *rounds]))[0] for start in starts)
    assert verify(before, after).verdict == "proved"


def test_the_deepest_expression_is_verified():
    depth = (MAX_NESTING - 2) // 2
    x = parse_rtx("(xor:SI (reg:SI 101) (neg:SI " * depth + "(reg:SI 100)" + "))" * depth)
    low = Rtx("subreg", "QI", (x, 3))
    assert verify(low, Rtx("truncate", "QI", (x,))).verdict == "proved"


def test_a_limit_is_never_a_proof():
    [pair] = [pair for pair in OWN_PAIRS if heading(pair) == "proved: a signed division by a power of two"]
    found = verify(*jobs_in(pair), budget=10)
    assert pickle.loads(pickle.dumps(found)) == unverified("Z3 reached its resource limit")


def test_too_many_paths_are_unverified():
    traps = [f"(trap_if (eq (reg:SI {100 + n}) (const_int 0)) (const_int 7))" for n in range(12)]
    [before] = jobs_in(" ".join(["(set (reg:SI 99) (const_int 0))", *traps]))
    found = verify(before, replace(before, insns=(before.insns[0], *before.insns)))
    assert found == unverified("there are more than 64 paths")


def test_an_output_of_mixed_modes_is_refuted():
    place = parse_rtx("(mem:HI (reg:SI 100))")
    before, after = (
        typed_block([statement(Rtx("set", ops=(place, source)))], [], "")
        for source in (parse_rtx("(subreg:HI (reg:SI 101) 2)"), reg("SI", 101))
    )
    assert "not valid RTL" in verify(before, after).reason


def test_a_counterexample_is_small():
    x = reg("SI", 100)
    before, after = (Rtx("mult", "SI", (x, const_int(n))) for n in (3, 5))
    assert verify(before, after) == refuted("the value is 0x5, not 0x3, with r100=0x1")
