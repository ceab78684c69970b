"""How often the larger side of a random identity becomes as cheap as the smaller, for us and GCC.

Both sides go through the same optimizer, and are priced by our tables. GCC gets them as C, at -O2.
"""

import re
import subprocess
import tempfile
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import click

from egraph.search.options import Options
from extract.target.cost import Goal, summed
from extract.target.price import price_lines
from extract.target.target import target_for
from judges.generators.identities import FAMILIES, Identity, Term, identities, rtl_of
from judges.optimizer import trial
from judges.toolchain import gcc
from rewrites.proof.code.blocks import verify
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS
from rtl.syntax.reader import parse_rtx

_TYPES = {"QI": "char", "HI": "short", "SI": "int"}
_SIGNS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_IN_C = {
    **{
        code: f"A {sign} B"
        for code, sign in zip(("plus", "minus", "and", "ior", "xor"), "+-&|^", strict=True)
    },
    **{code: f"-((S) A {sign} (S) B)" for code, sign in _SIGNS.items()},
    **{code + "u": f"-(A {sign} B)" for code, sign in _SIGNS.items()},
    "mult": "(unsigned) A * B",
    "neg": "-A",
    "not": "~A",
    "abs": "(S) A < 0 ? -A : A",
    "ashift": "A << B",
    "lshiftrt": "A >> B",
    "ashiftrt": "(S) A >> B",
    "rotate": "A << B | A >> (W - B)",
    "bswap": "__builtin_bswapW (A)",
    "umin": "A < B ? A : B",
    "umax": "A > B ? A : B",
    "smin": "(S) A < (S) B ? A : B",
    "smax": "(S) A > (S) B ? A : B",
    **{f"zero_extend:{mode}": f"(unsigned {name}) A" for mode, name in _TYPES.items()},
    **{f"sign_extend:{mode}": f"(signed {name}) A" for mode, name in _TYPES.items()},
}
_FLAGS = ["-O2", "-fwrapv", "-fno-ipa-icf", "-fomit-frame-pointer", "-fno-asynchronous-unwind-tables"]


def _in_c(term: Term, mode: str) -> str:
    if not isinstance(term, tuple):
        return term if isinstance(term, str) else f"((unsigned {_TYPES[mode]}) {term}LL)"
    names = dict(zip("AB", (_in_c(x, mode) for x in term[1:]), strict=False))
    names |= {"S": f"signed {_TYPES[mode]}", "W": str(INT_BITS[mode])}
    return f"((unsigned {_TYPES[mode]}) ({re.sub('[ABSW]', lambda name: names[name[0]], _IN_C[term[0]])}))"


def gccs_cycles(found: Sequence[Identity], cpu: str, compiler: Path | None) -> list[int]:
    """Of each larger side, then its smaller. The operands arrive in d0 and d1."""
    functions = []
    for each in found:
        own = f"unsigned {_TYPES[each.mode]}"
        result = "signed char" if isinstance(each.larger, tuple) and each.larger[0] in COMPARISONS else own
        for term in (each.larger, each.smaller):
            functions.append(
                f'{result} f{len(functions)} (void) {{ register {own} a asm ("d0"), b asm ("d1");'
                f' asm volatile ("" : "=d" (a), "=d" (b)); {own} x = a, y = b;'
                f" return {_in_c(term, each.mode)}; }}\n"
            )
    free = [f"-fcall-used-d{n}" for n in range(2, 8)]
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder) / "all.c").write_text("".join(functions))
        command = [compiler or f"{gcc.PREFIX}gcc", f"-m{cpu}", *_FLAGS, *free, "-S", source, "-o", "-"]
        text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    target = target_for(cpu, Goal.SPEED)
    bodies = re.findall(r"^f\d+:\n(.*?)\t\.size", text, re.MULTILINE | re.DOTALL)
    return [summed(price_lines(body.splitlines(), target)).cycles for body in bodies]


@click.command()
@click.option("--count", type=click.IntRange(1), default=1000)
@click.option("--seed", default=0)
@click.option("--cpu", default="68000")
@click.option("--family", "families", multiple=True, type=click.Choice(list(FAMILIES)), help="Repeatable.")
@click.option("--gcc", "compiler", type=click.Path(exists=True, path_type=Path), help="Another m68k GCC.")
@click.option("--misses", is_flag=True, help="Print each identity that is not reached.")
def main(
    count: int, seed: int, cpu: str, families: tuple[str, ...], compiler: Path | None, misses: bool
) -> None:
    found = list(islice(identities(seed, families or tuple(FAMILIES)), count))
    sides = [rtl_of(term, each.mode) for each in found for term in (each.larger, each.smaller)]
    results, gccs = trial.optimized(sides, Options(cpu=cpu)), gccs_cycles(found, cpu, compiler)
    pairs = list(zip(results[::2], results[1::2], strict=True))
    reached = {
        "ours": [larger.after.cycles <= smaller.after.cycles for larger, smaller in pairs],
        "GCC": [larger <= smaller for larger, smaller in zip(gccs[::2], gccs[1::2], strict=True)],
    }
    for (larger, smaller), is_reached in zip(pairs, reached["ours"], strict=True):
        if misses and not is_reached:
            click.echo(f";; {larger.after.cycles} for {smaller.after.cycles} ({larger.stop})")
            click.echo(f"{larger.input}\n{smaller.input}\n")
    click.echo(f"{'':<22}{'cases':>6}{'ours':>8}{'GCC':>8}")
    for name in (*(families or FAMILIES), "all"):
        chosen = [n for n, each in enumerate(found) if name in (each.family, "all")]
        shares = (sum(each[n] for n in chosen) / max(len(chosen), 1) for each in reached.values())
        click.echo(f"{name:<22}{len(chosen):>6}" + "".join(f"{share:>8.1%}" for share in shares))
    outputs = zip(sides[::2], results[::2], strict=True)
    verdicts = Counter("caught" if r.caught else verify(x, parse_rtx(r.output)).verdict for x, r in outputs)
    click.echo("our outputs: " + ", ".join(f"{n} {verdict}" for verdict, n in sorted(verdicts.items())))
    if verdicts["refuted"] or verdicts["caught"]:
        raise click.ClickException("an identity was reached wrongly")
