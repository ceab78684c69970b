"""How often `rules find` restores what is lost when one shipped rule is taken out.

The input is the rule's case in tests/rewrites/rules/cases.
A rule without which it costs no more is passed over.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from random import Random

import click

from egraph.jobs.finding import find_rules
from egraph.search.options import Options
from egraph.search.pipeline import optimize_tasks
from egraph.search.tasks import Task
from rewrites.pd.rule import Rule
from rtl.expr import Rtx, deep_recursion
from rtl.program import Expression
from rtl.syntax.reader import parse_rtx

_CASES = Path(__file__).parents[2] / "tests/rewrites/rules/cases"
_LIMIT = 300


@click.command()
@click.option("--count", type=click.IntRange(1), default=100, help="Rules to take out.")
@click.option("--seed", default=0)
@click.option("--cpu", default="68000")
@deep_recursion()
def main(count: int, seed: int, cpu: str) -> None:
    settings = Options(cpu=cpu).context()
    texts = "".join(path.read_text() for path in sorted(_CASES.glob("*.rtl")))
    cases = dict(re.findall(r"^;; (\S+)\n(\(.*)", texts, re.MULTILINE))
    names = sorted({rule.name for rule in settings.rules})

    def cycles(x: Rtx, rules: Sequence[Rule]) -> int:
        (done,) = optimize_tasks([Task(x)], replace(settings, rules=rules))
        return done.best.cost.cycles

    restored = []
    for name in Random(seed).sample(names, min(count, len(names))):
        x, rest = parse_rtx(cases[name]), [rule for rule in settings.rules if rule.name != name]
        if (full := cycles(x, settings.rules)) < (poorer := cycles(x, rest)):
            found = find_rules([Expression(name, x)], replace(settings, rules=rest), _LIMIT).rules
            again = cycles(x, [*rest, *(rule for each in found for rule in each.found.rules)])
            restored.append(again <= full)
            click.echo(f"{name}: {full} cycles, {poorer} without it, {again} with {len(found)} new rules")
    click.echo(f"{sum(restored)} of the {len(restored)} rules that were missed are restored")
