"""`egraph cc`: GCC, with the optimizer behind it."""

import click


@click.command(context_settings={"ignore_unknown_options": True}, no_args_is_help=True)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[COMPILER] GCC-ARGUMENTS...")
def cc(arguments: tuple[str, ...]) -> None:
    """Compile as an m68k GCC does, with the optimizer behind it.

    Without COMPILER, such as m68k-elf-gcc, the usual names are tried on PATH. Every other argument is
    GCC's. A setting is a variable, or a key such as `skip` in the nearest egraph.toml:

    \b
      EGRAPH_GCC          the compiler, if the command names none
      EGRAPH_EFFORT       fast, normal or max: how long to search
      EGRAPH_REPORT       a file to which each change is added; - is standard error
      EGRAPH_MAX_CHANGES  stop after so many changes; at 0 the output is GCC's own
      EGRAPH_VERIFY       1 proves each changed function against GCC's
      EGRAPH_SKIP         functions to leave alone, such as raster_*,vblank
      EGRAPH_ONLY         the only functions to search, in the same form
      EGRAPH_RULES        rule files to add, separated by colons
      EGRAPH_MD           machine descriptions to add, separated by colons

    docs/cc.md has the others, and docs/builds.md shows how to add egraph to a build.
    """
    from egraph.cc.driver import compile_with

    raise click.exceptions.Exit(compile_with(list(arguments)))
