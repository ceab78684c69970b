"""`egraph cc`: GCC, with the optimizer behind it."""

import click


@click.command(context_settings={"ignore_unknown_options": True}, no_args_is_help=True)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="GCC-ARGUMENTS...")
def cc(arguments: tuple[str, ...]) -> None:
    """Compile as m68k-linux-gnu-gcc does, with the optimizer behind it.

    Every argument is GCC's. The settings are environment variables:

    \b
      EGRAPH_GCC          another m68k GCC
      EGRAPH_REPORT       a file to which each change is added; - is standard error
      EGRAPH_MAX_CHANGES  stop after so many changes; at 0 the output is GCC's own
      EGRAPH_VERIFY       1 proves each changed function against GCC's
      EGRAPH_SKIP         functions to leave alone, such as raster_*,vblank
      EGRAPH_ONLY         the only functions to search, in the same form
      EGRAPH_RULES        rule files to add, separated by colons
      EGRAPH_MD           machine descriptions to add, separated by colons

    docs/cc.md has the others.
    """
    from egraph.cc.driver import compile_with

    raise click.exceptions.Exit(compile_with(list(arguments)))
