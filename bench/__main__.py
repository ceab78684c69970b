"""`python -m bench` lists the measures, and `python -m bench NAME …` runs one."""

import ast
from importlib import import_module
from itertools import groupby
from pathlib import Path

import click

MEASURES = {
    path.stem: path
    for path in sorted(Path(__file__).parent.glob("*/*.py"))
    if "\ndef main(" in path.read_text(encoding="utf-8")
}


def _summary(path: Path) -> str:
    """The first line of a module's docstring. It is not imported, since that can take seconds."""
    return (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0]


class _Measures(click.Group):
    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in MEASURES:
            return None
        module = import_module(f"bench.{MEASURES[name].parent.name}.{name}")
        command: click.Command = module.main
        command.help = module.__doc__
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for topic, paths in groupby(MEASURES.values(), lambda path: path.parent):
            with formatter.section(_summary(topic / "__init__.py").removesuffix(".")):
                formatter.write_dl([(path.stem, _summary(path)) for path in paths])


@click.group(
    cls=_Measures,
    invoke_without_command=True,
    subcommand_metavar="NAME [ARGS]...",
    context_settings={"terminal_width": 110, "show_default": True},
)
@click.pass_context
def main(ctx: click.Context) -> None:
    """Run a measure. `python -m bench NAME --help` describes it."""
    if not ctx.invoked_subcommand:
        click.echo(ctx.get_help())


if __name__ == "__main__":
    main(prog_name="python -m bench")
