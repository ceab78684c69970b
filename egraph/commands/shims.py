"""`egraph shims`: stand-ins for compilers."""

from pathlib import Path

import click

from egraph.cc import shims as stand_ins
from egraph.cc.configuration import SetupError
from rtl.source import InputError


@click.command(no_args_is_help=True)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("compilers", nargs=-1, required=True, metavar="COMPILER...")
@click.option("--remove", is_flag=True, help="Remove the stand-ins, and put back a compiler that was moved.")
def shims(folder: Path, compilers: tuple[str, ...], remove: bool) -> None:
    """Make stand-ins for compilers, for a build that cannot be changed.

    Each has its compiler's name, and runs `egraph cc` with it. Put FOLDER first on PATH:

    \b
      egraph shims ~/shims m68k-elf-gcc
      PATH=~/shims:$PATH make

    If FOLDER is the compiler's own, the compiler stays there as NAME-real.
    """
    for compiler in compilers:
        try:
            if remove:
                place = click.format_filename(stand_ins.remove(folder.absolute(), compiler))
                click.echo(f"{place} is no longer a stand-in")
            else:
                place, real = map(click.format_filename, stand_ins.make(folder.absolute(), compiler))
                click.echo(f"{place} stands in for {real}")
        except SetupError as error:
            raise InputError(f"egraph: {error}") from None
