"""The command line: finds the command, and turns what goes wrong into a message and an exit status."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click

from egraph.commands.usage import command_hint, with_hints
from rtl.host.processes import collect_rarely
from rtl.source import InputError

COMMANDS = (
    "optimize",
    "canon",
    "check",
    "compare",
    "explain",
    "viz",
    "rules",
    "recog",
    "cc",
    "asm",
    "verify",
)
BAD_INPUT = 2
CLOSED_PIPE = 128 + signal.SIGPIPE


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
        return
    except InputError as error:
        message = str(error)
    except BrokenPipeError:
        message = ""
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"egraph: {place}{error.strerror or error}"
    except MemoryError:
        message = "egraph: out of memory"
    with suppress(OSError):
        click.echo(message, err=True, nl=bool(message))
    _drop_unwritable()
    raise click.exceptions.Exit(BAD_INPUT if message else CLOSED_PIPE)


def _drop_unwritable() -> None:
    """What is still buffered would fail again when Python exits."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _reported():  # This prints `--help`.
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _reported(), with_hints(ctx.args):
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"egraph.commands.{cmd_name}"), cmd_name)
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0][:60]!r}; {command_hint(args[0], COMMANDS)}")
        return super().resolve_command(ctx, args)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rtl-egraph")
def main() -> None:
    """Optimize GCC's RTL for m68k by equality saturation."""
    collect_rarely()
