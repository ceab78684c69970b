"""Our verdicts on GCC 12's match.pd, and how many of its results we reach without it.

An instance is reached if `optimize` makes the pattern cost no more cycles than it makes the result cost.
"""

import re
import time
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from random import Random

import click

from bench.options import jobs_option
from egraph.search.options import Options
from judges.generators.instances import instances
from judges.optimizer import trial
from judges.toolchain import gcc
from rewrites.pd.rule import Rule
from rewrites.proof.rules.batch import prove_files
from rewrites.proof.rules.verdict import RuleVerdict
from rewrites.synthesis.cuts import as_rtx
from rtl.host.files import load

_KINDS = {
    "only because signed overflow": "holds only because signed overflow is undefined",
    "only because": "holds only because a division by zero or a wide shift count is undefined",
    "the pattern is": "wrong on RTL for another reason",
    "no meaning on integers": "needs an operator that integer RTL lacks",
    "never applies": "never applies to integers",
    "not a known name": "calls a function of GCC's that the subset lacks",
    "outside the|wrong kind": "has C or C++ outside the subset",
    "gave up": "the solver gave up",
    "more than|too many": "has too many cases",
}


def kind(verdict: RuleVerdict) -> str:
    return next((kind for words, kind in _KINDS.items() if re.search(words, verdict.reason)), verdict.reason)


def show_reach(forms: Sequence[Sequence[Rule]], count: int, seed: int, cpu: str, misses: bool) -> None:
    drawn = [[*islice(instances(rules, Random(f"{seed} {n}")), count)] for n, rules in enumerate(forms)]
    sides = [as_rtx(side) for each in drawn for pair in each for side in pair]
    results = iter(trial.optimized(sides, Options(cpu=cpu)))
    reached = []
    for rules, each in zip(forms, drawn, strict=True):
        pairs = [(next(results), next(results)) for _ in each]
        reached.append([ours.after.cycles <= theirs.after.cycles for ours, theirs in pairs])
        for ours, theirs in pairs * misses:
            if ours.after.cycles > theirs.after.cycles:
                place = rules[0].source.rpartition("/")[2]
                click.echo(f";; {place}: {ours.after.cycles} for {theirs.after.cycles}")
                click.echo(f"{ours.input}\n{theirs.input}\n")
    every = [x for each in reached for x in each]
    whole = sum(bool(each) and all(each) for each in reached)
    click.echo(f"{sum(every)} of {len(every)} instances are reached: {sum(every) / len(every):.1%}")
    click.echo(f"{whole} of {len(forms)} rules are reached in every instance: {whole / len(forms):.1%}")
    click.echo(f"{reached.count([])} rules got no instance, and count as not reached")


@click.command()
@jobs_option(2)
@click.option("--cached", is_flag=True, help="Keep the verdicts for the next run, or take those of the last.")
@click.option("--instances", "count", default=3, help="Of each rule.")
@click.option("--seed", default=0)
@click.option("--cpu", default="68000")
@click.option("--misses", is_flag=True, help="Print each instance that is not reached.")
def main(jobs: int, cached: bool, count: int, seed: int, cpu: str, misses: bool) -> None:
    start = time.perf_counter()
    results = prove_files([load(str(gcc.source("gcc/match.pd")))], jobs, cached)
    click.echo(f"{len(results)} rules in {time.perf_counter() - start:.0f} s")
    counts = Counter((v.verdict, "" if v.proved else kind(v)) for _, v in results)
    for (verdict, reason), number in counts.most_common():
        click.echo(f"{number:5} {verdict:12} {reason}")
    proved = [(form, verdict) for form, verdict in results if verdict.proved]
    click.echo(
        f"{sum(bool(form.left_out) for form, _ in proved)} of the proved leave out operators that RTL lacks"
    )
    click.echo(f"the proved stand for {sum(len(verdict.usable) for _, verdict in proved)} rules on RTL")
    show_reach([[*map(form.rule, verdict.usable)] for form, verdict in proved], count, seed, cpu, misses)
