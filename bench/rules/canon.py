"""How often `canon --phase simplify` gives exactly the answer of GCC's simplifier."""

import itertools
from collections.abc import Iterator

import click

from bench.report import table_head, table_row
from judges.generators import generate, shapes
from judges.toolchain import oracle
from rewrites.gcc_order import canonicalize
from rewrites.gcc_order.lint.findings import flaws
from rtl.expr import Rtx
from rtl.semantics.evaluate import difference
from rtl.syntax.printer import show

_BATCH = 2000
_STATES = 16


def streams(seed: int) -> dict[str, Iterator[Rtx]]:
    general = (generate.expression(seed * 1_000_003 + n, depth=3 + n % 2) for n in itertools.count())
    return {"general": general} | {family: shapes.expressions(family, seed) for family in shapes.FAMILIES}


def answered(stream: Iterator[Rtx], count: int) -> Iterator[tuple[Rtx, str]]:
    """Expressions with GCC's answers, up to the last of `count` that it changes."""
    while True:
        batch = list(itertools.islice(stream, _BATCH))
        for x, answer in zip(batch, oracle.ask(batch), strict=True):
            if answer is not None:
                yield x, answer.simplified
                count -= answer.simplified != show(x)
                if not count:
                    return


def measure(family: str, stream: Iterator[Rtx], count: int, shown: int) -> None:
    misses, kept, disturbed, wrong, reported = [], 0, 0, 0, 0
    for x, gcc in answered(stream, count):
        simplified, combined = canonicalize(x, phase="simplify"), canonicalize(x)
        if gcc == show(x):
            kept += 1
            disturbed += simplified != x
        elif gcc != show(simplified):
            misses.append((show(x), gcc, show(simplified)))
        wrong += any(difference(x, y, count=_STATES) for y in {simplified, combined} - {x})
        reported += bool(flaws(combined))
    agreement = 1 - len(misses) / count
    table_row(family, f"{agreement:.2%}", f"{1 - disturbed / max(kept, 1):.2%}", wrong, reported)
    for miss in sorted(misses, key=lambda miss: len(miss[0]))[:shown]:
        click.echo("  input {}\n  GCC   {}\n  ours  {}".format(*miss))


@click.command()
@click.option("--seed", default=2026)
@click.option(
    "--count", type=click.IntRange(1), default=5000, help="In each family, of those that GCC changes."
)
@click.option("--show", "shown", default=0, help="Disagreements to print for each family.")
def main(seed: int, count: int, shown: int) -> None:
    table_head("Family", "Same answer", "Left alone too", "Other value", "Fails `check`")
    for family, stream in streams(seed).items():
        measure(family, stream, count, shown)
