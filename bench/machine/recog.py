"""How often `recog`, with GCC's m68k.md, names the pattern that GCC did."""

from collections import Counter

import click

from extract.recog.reading import recognize
from judges.toolchain import gcc
from judges.toolchain.patterns import gccs_description, with_names_hidden

LEAST = 0.95


@click.command()
@click.option("--cpu", default="68020")
@click.option("--pass", "name", default="combine")
@click.option("--tests", default=0, help="Use so many torture tests in the place of zlib.")
@click.option("--pic", is_flag=True, help="Compile with -fpic.")
def main(cpu: str, name: str, tests: int, pic: bool) -> None:
    flags = ("-O2", f"-mcpu={cpu}", *["-fpic"] * pic)
    dumps = gcc.torture_dumps(tests, flags, [name]) if tests else gcc.zlib_dumps(flags, [name])
    functions, names = with_names_hidden(dumps)
    results, _ = recognize(functions, [gccs_description()], cpu, {"flag_pic": pic})
    named = [(gccs, result) for gccs, result in zip(names, results, strict=True) if gccs]
    wrong = [(gccs, result) for gccs, result in named if gccs != result.pattern]
    examples = {(gccs, result.pattern): result.input for gccs, result in wrong}
    for (gccs, ours), count in Counter((gccs, result.pattern) for gccs, result in wrong).most_common(20):
        click.echo(f"{count} times {ours} for {gccs}, as in {examples[gccs, ours]}")
    share = 1 - len(wrong) / len(named)
    click.echo(
        f"GCC's pattern for {len(named) - len(wrong)} of the {len(named)} insns that it names ({share:.2%}); "
        f"it names none for {len(names) - len(named)} more"
    )
    if share < LEAST:
        raise click.ClickException(f"fewer than {LEAST:.0%} agree")
