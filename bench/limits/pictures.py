"""How long a picture of a large e-graph takes, as a multiple of the time to optimize it."""

import tempfile
from pathlib import Path

import click

import egraph
from bench.limits.speed import EGRAPH, run
from judges.generators import generate
from rtl.syntax.printer import show


def large(seed: int, parts: int) -> str:
    """Random expressions, joined by operators that keep them all alive."""
    found = (generate.expression(n, 4) for n in range(seed, seed + 100 * parts))
    texts = [show(x) for _, x in zip(range(parts), (x for x in found if x.mode == "SI"), strict=False)]
    while len(texts) > 1:
        a, b, *texts = texts
        texts.append(f"({('xor', 'plus', 'mult')[len(texts) % 3]}:SI {a} {b})")
    return texts[0]


@click.command()
@click.option("--nodes", default=10_000)
@click.option("--parts", default=150, help="Random expressions in the input.")
@click.option("--seed", default=1_000_000)
@click.option("--keep", type=click.Path(file_okay=False, exists=True), help="Leave the files in this folder.")
def main(nodes: int, parts: int, seed: int, keep: str | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(keep or scratch)
        (source := folder / "large.rtl").write_text(large(seed, parts))
        (result,) = egraph.optimize(source, limits=egraph.Limits(nodes=nodes))
        size = sum(kind == "node" for _, kind in result.inspect().networkx().nodes(data="kind"))
        flags = (source, "--max-nodes", str(nodes))
        base = run(*EGRAPH, "optimize", *flags).seconds
        click.echo(f"{size} e-nodes ({result.stop}); optimize takes {base:.1f} s")
        for view, name in (("classes", "classes.png"), ("rules", "rules.png"), ("classes", "page.html")):
            seconds = run(*EGRAPH, "viz", *flags, "--view", view, "-o", folder / name).seconds
            click.echo(f"{name}: {seconds / base:.1f} times that")
