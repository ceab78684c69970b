"""The prover's symbols and encodings agree with the numbers that the engine computes with."""

import random

import pytest
import z3

from rewrites.pd.builtins import NAMES
from rewrites.proof.rules.obligations import obligations
from rewrites.proof.smt.integers import reciprocals
from rewrites.proof.smt.integers.one_bit import INDEX, IndexedWords
from rewrites.proof.smt.integers.opaque import OpaqueProducts
from rewrites.proof.smt.integers.terms import Evaluator, IntPool, subterms, terms_of
from rewrites.proof.smt.polynomials import Polynomials
from rtl.c.integers import wrap
from rtl.facts import Facts, exactly
from rtl.meaning import MEANING, Integers, compute, fold
from rtl.modes import INT_BITS
from rtl.operators import EXTRACTS, NARROWING, WIDENING
from rtl.semantics.symbolic import Formulas
from rtl.source import Source
from tests.rewrites.term_store import TermStore, read_rules

NUMBERS = Integers(lambda name, operand: 0)
OPERATORS = ["+", "-", "*", "/", "%", "&", "|", "^", "<<", ">>", "<", "<=", "==", "!=", "&&", "||"]
LEAVES = [
    *("@a", "@b", "@a", "@b", "0", "1", "-3", "7", "64", "0x80"),
    *("UINTVAL (@a)", "UINTVAL (@b)", "GET_MODE_MASK (type)", "nonzero_bits (@a)"),
]
UNARY = [
    *("-", "~", "!", "(int)", "(unsigned char)", "(unsigned HOST_WIDE_INT)", "(bool)", "abs"),
    *("exact_log2", "floor_log2", "ceil_log2", "ctz_hwi", "clz_hwi", "popcount_hwi", "least_bit_hwi"),
    *("integer_pow2p", "integer_all_onesp", "tree_int_cst_sgn"),
]
BINARY = ["MIN", "MAX", "sext_hwi", "zext_hwi"]


def edgy(rng, w):
    power = 1 << rng.randrange(w)
    return wrap(
        rng.choice([rng.randint(-3, 9), power, power - 1, -power, 1 << (w - 1), rng.getrandbits(w)]), w, False
    )


def random_c(rng, depth):
    if depth == 0:
        return rng.choice(LEAVES)
    a, b = random_c(rng, depth - 1), random_c(rng, rng.randrange(depth))
    kinds = [f"({a} {rng.choice(OPERATORS)} {b})"] * 4 + [f"{rng.choice(UNARY)} ({a})"] * 2
    return rng.choice([*kinds, f"{rng.choice(BINARY)} ({a}, {b})", f"({b} ? {a} : @b)"])


def assert_symbols_agree_with_numbers(text, rng):
    """On each input, just one path holds and gives what `apply` makes, or none if it makes nothing."""
    for rule in read_rules(Source(text)):
        paths = list(obligations(rule, IntPool()))
        for mode, w in INT_BITS.items():
            for _ in range(6):
                store, values = TermStore(), {"v1": edgy(rng, w), "v2": edgy(rng, w)}
                captures = [store.constant(mode, value) for value in values.values()]
                used = [captures[i] for i, arg in enumerate(rule.pattern.args) if arg.capture is not None]
                made = rule.apply(store, store.node("minus", mode, *captures), used)
                expected = [] if made is None else [store.nodes[made][3]]
                found = [_result(path, values, w) for path in paths if path.match.modes[0] == mode]
                assert [value for value in found if value is not None] == expected, (text, mode, values)


def _result(path, values, w):
    assert not isinstance(path.result, str), path.result
    values = values | {"merged[1, 2]": values["v1"] == values["v2"]}
    terms = terms_of(path.assumed) + subterms([path.result])
    numbers = Evaluator(NUMBERS, {v: wrap(values[v.data[0]], w, True) for v in terms if v.op == "variable"})
    holds = all(numbers.test(condition) == condition.holds for condition in path.assumed)
    return wrap(numbers.word(path.result, w), w, False) if holds else None


@pytest.mark.parametrize("seed", range(10))
def test_random_c_has_one_meaning(seed):
    rng = random.Random(seed)
    for _ in range(30):
        code = random_c(rng, 3)
        text = f"(simplify (minus INTEGER_CST@a INTEGER_CST@b) {{ auto n = {code}; n ^ n >> 64; }})"
        assert_symbols_agree_with_numbers(text, rng)


def _calls(name):
    a, b, sign = "wi::to_wide (@a)", "wi::to_wide (@b)", "TYPE_SIGN (type)"
    if name.startswith("wi::"):
        return [f"{a}", f"{a}, {b}", f"{a}, {b}, {sign}", "@a, true, TYPE_PRECISION (type)"]
    return ["@a", "@a, @b", "type, @a", "@a, type"]


@pytest.mark.parametrize(
    "name", [name for name, value in NAMES.items() if callable(value) and not name.isupper()]
)
def test_each_function_has_one_meaning(name):
    texts = [
        f"(simplify (minus INTEGER_CST@a INTEGER_CST@b) (if (TYPE_SIGN (type)<2) {{ {name} ({args}) + 0; }}))"
        for args in _calls(name)
    ]
    reasons = [
        {path.result for rule in read_rules(Source(text)) for path in obligations(rule, IntPool())}
        for text in texts
    ]
    for text, found in zip(texts, reasons, strict=True):
        if not any(isinstance(reason, str) for reason in found):
            assert_symbols_agree_with_numbers(text, random.Random(name))
    assert not any("not a known name" in str(reason) for found in reasons for reason in found)


def test_the_facts_of_a_constant_are_exact():
    (rule,) = read_rules(Source("(simplify (neg:QI INTEGER_CST@c) @c)"))
    match = next(obligations(rule, IntPool())).match
    for value in range(-128, 128):
        numbers = Evaluator(NUMBERS, {match.term(1): value & 255})
        assert Facts(*(wrap(numbers.word(term, 9), 9, False) for term in match.known(1))) == exactly(
            value, "QI"
        )


def uses(code):
    """Widths, operands and the known value of some uses of a code."""
    rng = random.Random(code)
    for _ in range(8):
        w = rng.choice([16, 32])
        inner = w // 2 if code in WIDENING else w * 2 if code in NARROWING else w
        widths = [inner] * (3 if code in EXTRACTS or code == "if_then_else" else 2)
        args = [wrap(edgy(rng, inner), inner, True) for _ in widths]
        if (value := fold(code, w, args, widths)) is not None:
            yield w, args, widths, wrap(value, w, True)


KNOWN = sorted(MEANING.keys() - {"paradoxical"})


def satisfiable(*formulas):
    solver = z3.SimpleSolver()
    solver.add(*formulas)
    return solver.check() == z3.sat


@pytest.mark.parametrize("code", KNOWN)
def test_formulas_fold_as_integers_do(code):
    bits = Formulas()
    for w, args, widths, value in uses(code):
        words = [bits.const(*pair) for pair in zip(args, widths, strict=True)]
        assert z3.simplify(compute(bits, code, w, words, widths)).as_long() == value


@pytest.mark.parametrize("code", KNOWN)
def test_each_indexed_bit_is_that_of_the_value(code):
    bits = Formulas()
    for w, args, widths, value in uses(code):
        words = IndexedWords(bits)
        word = compute(
            words, code, w, [words.const(*pair) for pair in zip(args, widths, strict=True)], widths
        )
        index = bits.variable("index", INDEX)
        bit = word.bit(index)
        found = [z3.is_true(z3.simplify(z3.substitute(bit, (index, bits.const(i, INDEX))))) for i in range(w)]
        assert sum(one << i for i, one in enumerate(found)) == value


@pytest.mark.parametrize("code", KNOWN)
def test_polynomials_allow_the_true_value(code):
    for w, args, widths, value in list(uses(code))[:3]:
        integers = Polynomials(z3.main_ctx())
        atoms = [integers.variable(f"x{i}", -1 << (n - 1), (1 << (n - 1)) - 1) for i, n in enumerate(widths)]
        result = integers.formula(integers.read(compute(integers, code, w, atoms, widths), w))
        given = [integers.formula(x) == wrap(n, widths[0], False) for x, n in zip(atoms, args, strict=True)]
        assert satisfiable(*given, *integers.axioms, result == value)


def test_opaque_products_allow_the_true_values():
    rng = random.Random(0)
    for _ in range(60):
        bits, claims = OpaqueProducts(z3.main_ctx()), []
        operands = [edgy(rng, 8), edgy(rng, 8), edgy(rng, 16)]
        for code in rng.choices(["mult", "div", "udiv", "mod", "umod"], k=4):
            w, args = rng.choice([8, 16]), rng.choices(operands, k=2)
            if (value := fold(code, w, args, [w, w])) is not None:
                claims.append(compute(bits, code, w, [bits.const(n, w) for n in args], [w, w]) == value)
        assert satisfiable(*claims, *bits.lemmas)


def test_the_lemma_of_reciprocals_holds():
    x, c, q, m, unit, most = z3.Ints("x c q m unit most")
    left = x - q * c
    is_quotient = z3.If(x >= 0, z3.And(left >= 0, left < c), z3.And(left <= 0, left > -c))
    for part in reciprocals.lemma(x, c, q, m, unit, most):
        solver = z3.Solver()
        solver.add(is_quotient, z3.Not(part))
        assert solver.check() == z3.unsat
