"""Whatever any normal form joins in a random e-graph has one value, by `rtl.meaning`."""

from random import Random

import pytest

from egraph.saturation.egraph import EGraph
from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.normalizer import FORMS
from rtl.expr import reg
from rtl.graph import Node
from rtl.meaning import Integers, compute
from rtl.modes import INT_BITS, mask, signed
from rtl.operators import COMPARISONS
from rtl.region.segment import Output, Segment

TESTS = ["eq", "ne", *sorted(COMPARISONS)]
KINDS = {
    "logic": ["and", "ior", "xor"],
    "sum": ["plus", "plus", "minus", "mult"],
    "extreme": ["smin", "smax", "umin", "umax"],
    "saturating": ["us_plus", "us_minus", "ss_plus", "ss_minus"],
    "test": TESTS,
    "select": ["if_then_else"],
    "shift": ["ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert"],
    "unary": ["neg", "not", "abs", "bswap", "clz"],
    "division": ["div", "udiv", "mod", "umod"],
}
NUMBERS = Integers(lambda name, operand: (len(name) + operand) * 0x9E3779B97F4A7C15 >> 7)


def edge(rng, mode):
    bits = INT_BITS[mode]
    top, one = 1 << bits - 1, 1 << rng.randrange(bits)
    return rng.choice([0, 1, -1, -1, -2, 2, 3, 7, 255, -256, top, top - 1, one, -one, rng.getrandbits(4)])


def random_graph(rng):
    """A few operators of a few kinds, over shared values. Comparisons are operands too."""
    main = rng.choice(list(INT_BITS))
    nodes = [Node("leaf", main, (), 100 + n) for n in range(rng.choice([1, 2, 2, 3]))]
    pool, leaves = list(range(len(nodes))), {n: reg(main, x.data) for n, x in enumerate(nodes)}

    def add(op, mode, *args, data=0):
        nodes.append(Node(op, mode, args, data))
        return len(nodes) - 1

    def number(mode, value):
        return add("const_int", mode, data=signed(value, mode))

    def value(mode):
        x = pool[-1] if rng.random() < 0.4 else rng.choice(pool)
        if nodes[x].mode == mode:
            return x
        is_wider = INT_BITS[nodes[x].mode] > INT_BITS[mode]
        return add("truncate" if is_wider else rng.choice(["zero_extend", "sign_extend"]), mode, x)

    def operand(mode):
        return value(mode) if rng.random() < 0.6 else number(mode, edge(rng, mode))

    kinds = rng.sample(list(KINDS), 4)
    for _ in range(rng.randrange(4, 9)):
        mode, kind = main if rng.random() < 0.85 else rng.choice(list(INT_BITS)), rng.choice(kinds)
        op, args = rng.choice(KINDS[kind]), [value(mode)]
        if kind == "shift":
            count = rng.choice([1, 8, INT_BITS[mode] - 1, INT_BITS[mode], rng.randrange(70)])
            args.append(value("SI") if rng.random() < 0.25 else number("SI", count))
        elif kind == "division":
            args.append(number(mode, rng.choice([2, 3, 4, 6, 12, -1, -4, -6, 1 << INT_BITS[mode] - 1])))
        elif kind == "select":
            args = [add(rng.choice(TESTS), "QI", value(mode), operand(mode)), *args, operand(mode)]
        elif kind != "unary":
            args.append(operand(mode))
        pool.append(add(op, main if kind == "test" else mode, *args))
    outputs = tuple(Output(None, root) for root in pool[-2:])
    return EGraph(Segment(tuple(nodes), leaves, {}, (), (), outputs, frozenset(), None, frozenset(), False))


def values_at_a_point(graph, rng):
    values = []
    for (op, mode, args, data), _ in graph._made:
        if args:
            widths = [INT_BITS[graph.mode(arg)] for arg in args]
            values.append(compute(NUMBERS, op, INT_BITS[mode], [values[arg] for arg in args], widths))
        else:
            drawn = rng.choice([edge(rng, mode), edge(rng, mode), rng.getrandbits(64)])
            values.append((drawn if op == "leaf" else data) & mask(mode))
    return values


@pytest.mark.parametrize("seed", range(4))
def test_what_is_joined_is_equal(seed):
    rng, joined = Random(seed), 0
    for _ in range(50):
        graph = random_graph(rng)
        analysis = GraphAnalysis(graph)
        pairs = [(name, a, b) for name, form in FORMS.items() for a, b in form(analysis) if a != b]
        joined += len(pairs)
        for _ in range(30 if pairs else 0):
            values = values_at_a_point(graph, rng)
            assert not [(name, graph.segment.nodes) for name, a, b in pairs if values[a] != values[b]]
    assert joined > 50
