"""`egraph verify`: whether a new version of some code does what the old does."""

from collections import Counter
from dataclasses import asdict

import click

from egraph.commands.asm import SYNTAXES
from egraph.commands.output import document, emit
from egraph.commands.saturation import CPU_HELP

NOT_PROVED = 1


@click.command()
@click.argument("old")
@click.argument("new")
@click.option("--cpu", default="68020", show_default=True, metavar="CPU", help=CPU_HELP)
@click.option("--abi", type=click.Choice(["gcc"]), help="Functions keep this calling convention.")
@click.option("--plain-memory", is_flag=True, help="No access is to a device, or shared with an interrupt.")
@click.option("--syntax", type=click.Choice(SYNTAXES), help="Read assembly so.  [default: as its text shows]")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.pass_context
def verify(
    context: click.Context,
    old: str,
    new: str,
    cpu: str,
    abi: str | None,
    plain_memory: bool,
    syntax: str | None,
    as_json: bool,
) -> None:
    """Prove that NEW does what OLD does, or show a state in which it does not.

    Both are assembly, which is compared function by function, or both RTL, job by job. `-` is standard input.
    The exit status is 1 unless all is proved.
    """
    from egraph.jobs.verification import File, verify_files
    from rtl.asm.lift import Assumptions
    from rtl.host.files import MAX_FILE_BYTES, load_bytes

    if old == new == "-":
        raise click.UsageError("only one of OLD and NEW can be standard input")
    files = [File(*load_bytes(path, MAX_FILE_BYTES)) for path in (old, new)]
    found = []
    for each in verify_files(files[0], files[1], cpu, Assumptions(abi == "gcc", plain_memory), syntax):
        found.append(each)
        if not as_json:
            reason = f": {each.reason}" if each.reason else ""
            emit(f"{each.new or each.old}: {each.function}: {each.verdict}{reason}\n", None)
    counts = Counter(each.verdict for each in found)
    if as_json:
        emit(document(results=[asdict(each) for each in found]), None)
    elif len(found) > 1:
        emit(", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items())) + "\n", None)
    if counts["proved"] < len(found):
        context.exit(NOT_PROVED)
