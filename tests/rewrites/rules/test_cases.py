"""The cases in `cases/`: each is a comment, a start term, and a line `;; goal: TERM`.

In a family's file the comment names a rule, which must make the goal in one step. In `saturation.rtl` and
`normal_forms.rtl` it is free text, and the goal must turn up in the start's e-class when all the rules run.
"""

import re
from pathlib import Path
from typing import NamedTuple

import pytest

from egraph.saturation.egraph import EGraph
from egraph.saturation.engine import Limits, Stop, saturate
from rewrites.pd.ruleset import shipped_forms, shipped_rules
from rtl.expr import Rtx
from rtl.modes import signed
from rtl.operators import COMMUTATIVE
from rtl.region.lift import lift
from rtl.semantics.evaluate import difference
from rtl.syntax.reader import parse_rtx

CASE = re.compile(r";; (.*)\n(\(.*)\n;; goal: (.*)")


class Case(NamedTuple):
    name: str
    start: Rtx
    goal: Rtx


def read_cases(stem):
    paragraphs = (Path(__file__).parent / "cases" / f"{stem}.rtl").read_text().strip().split("\n\n")
    found = [CASE.fullmatch(paragraph) for paragraph in paragraphs]
    assert all(found), f"{stem}.rtl has a paragraph that is not a case"
    return [Case(match[1], parse_rtx(match[2]), parse_rtx(match[3])) for match in found]


FORMS = {form.name: form for form in shipped_forms()}
FAMILIES = sorted({Path(form.source.split(":")[0]).stem for form in shipped_forms()})
STEPS = [case for family in FAMILIES for case in read_cases(family)]
JOURNEYS = read_cases("saturation") + read_cases("normal_forms")


def matches(graph, pattern, eclass, bound):
    """Each way to extend the captures in `bound` so that `pattern` matches `eclass`."""
    if pattern.capture is not None:
        bound = {pattern.capture: eclass, **bound}
        if bound[pattern.capture] != eclass:
            return
    if pattern.op is None:
        yield bound
    for node in graph.classes[eclass]:
        if node.op != pattern.op or pattern.mode not in (None, node.mode):
            continue
        if pattern.value is not None and signed(pattern.value, node.mode) != node.data:
            continue
        for args in (node.args, node.args[::-1]) if node.op in COMMUTATIVE else (node.args,):
            ways = [bound]
            for part, arg in zip(pattern.args, args, strict=True):
                ways = [more for way in ways for more in matches(graph, part, arg, way)]
            yield from ways


def load(graph, x):
    segment = lift(x)
    return graph.load(segment.nodes)[segment.outputs[0].value]


def test_every_rule_has_a_name_of_its_own_and_a_case():
    assert len(FORMS) == len(shipped_forms())
    assert {case.name for case in STEPS} == FORMS.keys()


@pytest.mark.parametrize("case", STEPS, ids=lambda case: case.name)
def test_the_rule_makes_the_goal(case):
    graph = EGraph(lift(case.start))
    start, goal = graph.roots[0], load(graph, case.goal)
    assert start != goal
    assert goal in [
        rule.apply(graph, start, [bound[n] for n in sorted(bound)])
        for rule in FORMS[case.name].rules
        for bound in matches(graph, rule.pattern, start, {})
    ]
    assert difference(case.start, case.goal) is None


@pytest.fixture(scope="module")
def saturated():
    graphs = [EGraph(lift(case.start)) for case in JOURNEYS]
    stops = [stop for _, stop in saturate(graphs, shipped_rules(), Limits())]
    return dict(zip(JOURNEYS, zip(graphs, stops, strict=True), strict=True))


@pytest.mark.parametrize("case", JOURNEYS, ids=lambda case: case.name)
def test_saturation_reaches_the_goal(case, saturated):
    graph, stop = saturated[case]
    assert stop == Stop.SATURATED
    assert graph.find(load(graph, case.goal)) == graph.find(graph.roots[0])
    assert difference(case.start, case.goal) is None
