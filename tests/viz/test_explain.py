"""`explain`: every step is equal to the one before it, and the last is the output."""

import json
from dataclasses import replace

import pytest

import egraph
from bench.optimize.explanations import unit
from egraph.inspection import explanation
from egraph.saturation.egraph import EGraph
from egraph.saturation.engine import saturate
from egraph.saturation.history.journal import Journal
from egraph.search.options import Options
from egraph.search.pipeline import segment_of
from egraph.search.tasks import Task
from judges.generators import generate
from judges.optimizer import chains, trial
from judges.toolchain import gcc
from rtl.host.files import load
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read


def judged(units, options):
    """How many of the jobs changed."""
    changed = 0
    for job, inspection in chains.explained(units, options):
        assert list(chains.faults(job, inspection)) == []
        changed += len(inspection.steps) > 1
    return changed


@pytest.mark.parametrize("options", trial.SETTINGS, ids=lambda o: f"{o.cpu}-{o.goal}")
def test_random_inputs(options):
    assert judged([unit(n) for n in range(trial.SETTINGS.index(options), 60, 4)], options) > 5


@pytest.mark.parametrize("name", ["combine", "final"])
def test_a_real_dump(name):
    (source,) = (path for path in gcc.zlib_files() if path.stem == "inftrees")
    (dump,) = gcc.dumps(source, ("-O2", "-m68000"), [name])
    assert judged(read(load(str(dump))), Options(cpu="68000")) > 3


def test_a_limit_may_stop_it_anywhere():
    options = Options(limits=egraph.Limits(nodes=12, iterations=2))
    assert judged([unit(n) for n in range(15)], options) > 3


def test_in_a_long_chain_several_rewrites_make_a_step(monkeypatch):
    monkeypatch.setattr(explanation, "_MOST_STEPS", 2)
    inspections = list(chains.explained([unit(n) for n in range(1, 30, 5)], Options()))
    assert [fault for pair in inspections for fault in chains.faults(*pair)] == []
    assert any(", then " in step.rule for _, inspection in inspections for step in inspection.steps)


def test_the_judge_sees_a_wrong_step():
    (result,) = egraph.optimize(text := "(mult:SI (plus:SI (reg:SI 100) (reg:SI 100)) (const_int 4))")
    inspection = result.inspect()
    inspection.steps.insert(1, replace(inspection.steps[0], term="(reg:SI 100)"))
    assert any("but the value is" in fault for fault in chains.faults(parse_rtx(text), inspection))


def test_a_journal_changes_no_graph():
    settings = Options().context()
    segments = [segment_of(Task(generate.expression(n, 4))) for n in range(15)]
    journals = [Journal(segment) for segment in segments]
    logged = saturate(journals, settings.rules, settings.limits)
    assert logged == saturate([*map(EGraph, segments)], settings.rules, settings.limits)
    assert all(sum(firing.added for firing in each.firings) == len(each.term_of) for each in journals)


def test_the_uphill_step_stands_out(cli):
    (result,) = json.loads(cli("explain", "examples/index.rtl", "--json").stdout)["results"]
    first, *others = steps = result["steps"]
    assert (first["term"], steps[-1]["term"]) == (result["input"], result["output"])
    assert [(step["rule"], step["cycles"] > first["cycles"]) for step in others if step["uphill"]] == [
        ("linear form: distribute", True)
    ]


@pytest.mark.parametrize(
    ("rtl", "name"),
    [
        ("(mult:SI (reg:SI 100) (const_int 5))", "linear form: shift and add"),
        ("(mem:HI (plus:SI (plus:SI (reg/f:SI 100) (reg:SI 101)) (reg:SI 101)))", "linear form: collect"),
        (
            "(set (mem:SI (reg/f:SI 99)) (reg:SI 98)) (set (reg:SI 97) (mem:SI (reg/f:SI 99)))",
            "store forwarding",
        ),
        ("(set (mem:SI (reg/f:SI 99)) (ior:SI (mem:SI (reg/f:SI 99)) (const_int 768)))", "narrow store"),
        ("(truncate:HI (lshiftrt:SI (mem:SI (reg/f:SI 99)) (const_int 16)))", "narrow load"),
    ],
)
def test_steps_that_no_rule_makes_are_named(rtl, name):
    (result,) = egraph.optimize(rtl, cpu="68000" if name == "narrow store" else "68020")
    assert any(name in step.rule for step in result.inspect().steps)


def test_of_many_blocks_only_those_that_change_are_told(cli):
    rtl = "(reg:SI 100)\n" * 10 + "(plus:SI (reg:SI 100) (const_int 0))\n"
    text = cli("explain", "-", text=rtl).stdout
    assert text.startswith("block 11, <stdin>:11") and text.endswith("10 blocks kept as written\n")
    assert "the input is kept" in cli("explain", "-", "--block", 2, text=rtl).stdout
