"""What saves time on a dump changes neither its prices nor its gains."""

import pytest

from egraph.search import pipeline
from egraph.search.dump_prospects import is_plain
from egraph.search.options import Options
from egraph.search.parts import has_parts, parts_of
from egraph.search.tasks import Task
from egraph.search.units import jobs_of
from extract.tiling.pricing import price_as_written
from judges.toolchain import gcc
from rtl.host.files import load
from rtl.program import ChainInsn, Region
from rtl.source import Source
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read

CPUS = ["68000", "68020", "5206"]
FIELD = "(mem (plus (reg/f 100) {}))".format


def piece(*patterns, live=(101,)):
    insns = tuple(ChainInsn("insn", parse_rtx(x)) for x in patterns)
    return Region("", insns, frozenset(live), pointers=frozenset({100, 105, 106}), next_pseudo=200)


def tasks():
    (dump,) = gcc.dumps(gcc.source("zlib/gzwrite.c"), passes=["combine"])
    every = (task for function in read(load(str(dump))) for job in jobs_of(function) for task in job.tasks)
    return [task for task in every if not task.frozen and has_parts(task.code)]


@pytest.mark.parametrize("cpu", CPUS)
def test_a_piece_costs_what_its_parts_do(cpu):
    context, pieces = Options(cpu=cpu).context(), [task.code for task in tasks()]
    assert sum(len(parts_of(x)) > 1 for x in pieces) > 20
    assert [context.price(x).cost for x in pieces] == [price_as_written(x, context.target) for x in pieces]


def test_parts_differ_only_in_what_bears_on_the_price():
    def parts(offset, *more):
        return parts_of(piece(f"(set (reg 101) {FIELD(offset)})", *more, live=(100, 101)))

    assert parts(4) == parts(400) != parts(40000)
    assert len(parts(4, f"(set {FIELD(8)} 0)")) == 2
    assert len(parts(4, "(set (reg/f 100) (plus (reg/f 100) 4))")) == 1


def test_a_division_with_both_results_is_priced_in_its_part():
    sets = "(set (reg 103) (udiv (reg 101) (reg 102))) (set (reg 104) (umod (reg 101) (reg 102)))"
    code, context = piece(f"(parallel [{sets}])", "(set (reg 101) (reg 104))"), Options().context()
    assert has_parts(code)
    assert context.price(code).cost == price_as_written(code, context.target)


@pytest.mark.parametrize("cpu", CPUS)
def test_a_plain_piece_gains_nothing_by_an_e_graph(cpu, monkeypatch):
    context, plain = Options(cpu=cpu).context(), [task for task in tasks() if is_plain(task.code)]
    assert len(plain) > 100
    skipped = [done.best.cost for done in pipeline.optimize_tasks(plain, context)]
    monkeypatch.setattr(pipeline, "is_plain", lambda _: False)
    assert [done.best.cost for done in pipeline.optimize_tasks(plain, context)] == skipped


@pytest.mark.parametrize(
    "patterns",
    [
        ["(set (reg 101) (and (reg 102) 255))"],
        ["(set (reg 101) (plus (reg 101) 128))"],
        ["(set (reg 103) (not (reg 102)))", "(set (reg 101) (plus (reg 103) 1))"],
        ["(set (reg 103) (reg 102))", "(set (reg 103) (mem (reg/f 100)))"],
        ['(set (reg/f 105) (symbol_ref:SI ("x")))', "(set (reg 101) (mem (reg/f 105)))"],
        ["(set (reg 103) (plus (reg/f 100) 84))", "(set (mem (pre_dec sp)) (reg 103))"],
        ["(set (mem (pre_dec sp)) 0)"] * 2,
        [
            "(set (reg/f 105) (reg/f 100))",
            "(set (reg/f 100) (plus (reg/f 100) 4))",
            "(set (mem (post_inc (reg/f 106))) (mem (reg/f 105)))",
        ],
        ["(set (reg 103) (plus (reg 102) 1))", "(set (reg 101) (plus (reg 103) 2))"],
        [f"(set {FIELD(8)} (reg 102))", f"(set (reg 101) {FIELD(8)})"],
    ],
)
def test_a_piece_that_gains_is_not_plain(patterns):
    code = piece(*patterns, live=(100, 101, 106))
    assert not is_plain(code)
    [done] = pipeline.optimize_tasks([Task(code)], Options(cpu="68000").context())
    assert done.best.cost < done.written.cost


def test_a_plain_piece_is_searched_with_a_users_rules():
    rules = (Source("(simplify (minus (ior @x @y) @y) (and @x (not @y)))", "own.pd"),)
    task, searched = Task(piece("(set (reg 101) (minus (reg 101) (reg 102)))")), []

    def graphs(segments, context):
        searched.append(len(segments))
        return pipeline.saturated(segments, context)

    for options in (Options(), Options(rules=rules)):
        list(pipeline.optimize_tasks([task], options.context(), graphs))
    assert searched == [0, 1]
