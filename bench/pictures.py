"""How long a picture of a large e-graph takes, as a multiple of the time to optimize it."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import click

import egraph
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


def _seconds(*arguments: str | Path) -> float:
    """Of CPU time, for the whole command."""
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "egraph", *arguments], check=True, stdout=subprocess.DEVNULL)
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start)


@click.command()
@click.option("--nodes", default=10_000, show_default=True)
@click.option("--parts", default=150, show_default=True, help="Random expressions in the input.")
@click.option("--seed", default=1_000_000, show_default=True)
@click.option("--keep", type=click.Path(file_okay=False, exists=True), help="Leave the files in this folder.")
def main(nodes: int, parts: int, seed: int, keep: str | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(keep or scratch)
        (source := folder / "large.rtl").write_text(large(seed, parts))
        (result,) = egraph.optimize(source, limits=egraph.Limits(nodes=nodes))
        size = sum(kind == "node" for _, kind in result.inspect().networkx().nodes(data="kind"))
        flags = (source, "--max-nodes", str(nodes))
        base = _seconds("optimize", *flags)
        click.echo(f"{size} e-nodes ({result.stop}); optimize takes {base:.1f} s")
        for view, name in (("classes", "classes.png"), ("rules", "rules.png"), ("classes", "page.html")):
            seconds = _seconds("viz", *flags, "--view", view, "-o", folder / name)
            click.echo(f"{name}: {seconds / base:.1f} times that")


if __name__ == "__main__":
    main()
