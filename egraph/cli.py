"""The command line: finds the command, and turns what goes wrong into a message and an exit status."""

import gc
import importlib.util
import os
import sys
from typing import Any

import click

from rtl.source import InputError

_PLANNED = ("optimize", "canon", "check", "compare", "explain", "viz", "rules", "recog", "cc")
COMMANDS = tuple(name for name in _PLANNED if importlib.util.find_spec(f"egraph.commands.{name}"))
BAD_INPUT = 2
_YOUNG_OBJECTS = 100_000  # Tiling makes millions of small objects and few cycles.


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(str(error), err=True)
        except BrokenPipeError:
            raise
        except OSError as error:
            click.echo(f"egraph: {error.strerror or error}", err=True)
            # What is still buffered would fail again when Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        ctx.exit(BAD_INPUT)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(importlib.import_module(f"egraph.commands.{cmd_name}"), cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rtl-egraph")
def main() -> None:
    """Optimize GCC's RTL for m68k by equality saturation."""
    gc.set_threshold(_YOUNG_OBJECTS)
