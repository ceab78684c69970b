"""`egraph verify`: whether a new version of some code does what the old does."""

from collections import Counter
from dataclasses import asdict

import click

from egraph.commands import options
from egraph.commands.output import FINDING, document, emit


@click.command()
@click.argument("old")
@click.argument("new")
@options.cpu_if_given
@options.assembly
@options.as_json
def verify(
    old: str,
    new: str,
    cpu: str | None,
    abi: str | None,
    plain_memory: bool,
    syntax: str | None,
    as_json: bool,
) -> None:
    """Prove that NEW does what OLD does, or show a state in which it does not.

    Both are assembly, which is compared function by function, or both RTL, job by job. `-` is standard input.
    The exit status is 1 unless all is proved. Without --cpu, RTL is for the 68020, and assembly for the
    oldest CPU that has all the instructions of both files.
    """
    from egraph.jobs.verification import InputFile, verify_files
    from rtl.asm.lift import Assumptions
    from rtl.host.files import MAX_FILE_BYTES, load_bytes

    if old == new == "-":
        raise click.UsageError("only one of OLD and NEW can be standard input")
    files = [InputFile(*load_bytes(path, MAX_FILE_BYTES)) for path in (old, new)]
    taken, verdicts = verify_files(files[0], files[1], cpu, Assumptions(abi == "gcc", plain_memory), syntax)
    if not (cpu or as_json or files[0].is_rtl):
        click.echo(f"for the {taken}; name another CPU with --cpu", err=True)
    found = []
    for each in verdicts:
        found.append(each)
        if not as_json:
            reason = f": {each.reason}" if each.reason else ""
            emit(f"{each.new or each.old}: {each.function}: {each.verdict}{reason}\n", None)
    counts = Counter(each.verdict for each in found)
    if as_json:
        emit(document(cpu=taken, results=[asdict(each) for each in found]), None)
    elif len(found) > 1:
        emit(", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items())) + "\n", None)
    if counts["proved"] < len(found):
        raise click.exceptions.Exit(FINDING)
